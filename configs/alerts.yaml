# Prometheus alerting rules. docs/security.md explains the odds behind the first.
groups:
  - name: waymark
    rules:
      - alert: WaymarkSNAPPGuessing
        expr: sum by (instance, port) (rate(waymark_dropped_packets_total{reason="snapp_bad_authenticator"}[5m])) > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: SNAPP authenticators keep failing on port {{ $labels.port }}. Someone may be guessing them.
      - alert: WaymarkICINGForgeries
        expr: sum by (instance, port, reason) (rate(waymark_dropped_packets_total{reason=~"icing_bad_consent|icing_bad_provenance"}[5m])) > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: ICING packets keep failing with {{ $labels.reason }} on port {{ $labels.port }}.
      - alert: WaymarkSlowPathFull
        expr: sum by (instance) (rate(waymark_dropped_packets_total{reason="slow_path_full"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Packets are being dropped while they wait for keys.
