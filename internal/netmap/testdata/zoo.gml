# Labels repeat or are missing, and two links are parallel.
graph [
  label "Sample"
  node [ id 0 label "Paris" Longitude 2.35 ]
  node [ id 1 label "Paris" ]
  node [ id 2 label "Z&#252;rich R&D" ]
  node [ id 3 ]
  edge [ source 0 target 1 LinkSpeed "1" LinkSpeedRaw 1000.0 ]
  edge [ source 0 target 1 id "e1" ]
  edge [ source 2 target 3 ]
]
