Creator "Gephi"
graph
[
  edge
  [
    source "x"
    target "y"
    value 2.5
  ]
  edge [ source "y" target "x" value 4.0 ]
  node
  [
    id "x"
    label "left"
    graphics [ x 1.0 y -2.0 fill "#999999" ]
  ]
  node [ id "y" label "right" ]
  directed 1
]
