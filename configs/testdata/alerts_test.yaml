rule_files: [../alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'waymark_ready{instance="sound"}', values: 1x30}
      - {series: 'waymark_port_up{instance="sound", port="wan"}', values: 1x30}
      - {series: 'waymark_certificate_expiry_timestamp_seconds{instance="sound"}', values: 0x30}
      - {series: 'waymark_dropped_packets_total{instance="sound", port="wan", reason="snapp_bad_authenticator"}', values: 0+60x30}
      - {series: 'waymark_snapp_trusted_expiry_timestamp_seconds{instance="sound"}', values: 0x30}
      - {series: 'waymark_dropped_packets_total{instance="sound", port="wan", reason="snapp_setup_limit"}', values: 0x26 50x4}
      - {series: 'waymark_ready{instance="gone"}', values: 1x5}
      - {series: 'waymark_worker_stuck{instance="stuck", worker="0"}', values: 1x30}
      - {series: 'waymark_certificate_expiry_timestamp_seconds{instance="old"}', values: 86400x30}
      - {series: 'waymark_dropped_packets_total{instance="attacked", port="wan", reason="snapp_bad_authenticator"}', values: 0+60000x30}
      - {series: 'waymark_dropped_packets_total{instance="attacked", port="wan", reason="snapp_bad_mac"}', values: 0+60000x30}
      - {series: 'waymark_dropped_packets_total{instance="attacked", port="wan", reason="snapp_setup_limit"}', values: 0+600x30}
      - {series: 'waymark_snapp_trusted_expiry_timestamp_seconds{instance="old"}', values: 86400x30}
      - {series: 'waymark_wrap_fit_paths{instance="sound", destination="bob"}', values: 2x30}
      - {series: 'waymark_wrap_path_fit{instance="sound", destination="bob", path="1"}', values: 1x30}
      - {series: 'waymark_wrap_loans{instance="sound"}', values: 0x30}
      - {series: 'waymark_wrap_pool_addresses{instance="sound"}', values: 0x30}
      - {series: 'waymark_wrap_fit_paths{instance="cut", destination="bob"}', values: 0x30}
      - {series: 'waymark_wrap_path_fit{instance="cut", destination="bob", path="1"}', values: 0x30}
      - {series: 'waymark_wrap_fit_paths{instance="shaky", destination="bob"}', values: 1x30}
      - {series: 'waymark_wrap_path_fit{instance="shaky", destination="bob", path="2"}', values: 0x30}
      - {series: 'waymark_wrap_path_switches_total{instance="shaky", destination="bob"}', values: 0+1x30}
      - {series: 'waymark_wrap_loans{instance="attacked"}', values: 250x30}
      - {series: 'waymark_wrap_pool_addresses{instance="attacked"}', values: 256x30}
      - {series: 'waymark_wrap_filters{instance="attacked", state="escalated"}', values: 1x30}
      - {series: 'waymark_dropped_packets_total{instance="attacked", port="wan", reason="wrap_pool_empty"}', values: 0+600x30}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="WaymarkDown", instance="gone"}', value: 1}
          - {labels: '{alertname="WaymarkWorkerStuck", instance="stuck"}', value: 1}
          - {labels: '{alertname="WaymarkCertificateExpiring", instance="old"}', value: 1}
          - {labels: '{alertname="WaymarkSNAPPGuessing", instance="attacked"}', value: 1}
          - {labels: '{alertname="WaymarkSNAPPForgeries", instance="attacked"}', value: 1}
          - {labels: '{alertname="WaymarkSNAPPSetupLimit", instance="attacked"}', value: 1}
          - {labels: '{alertname="WaymarkTrustedCertificateExpiring", instance="old"}', value: 1}
          - {labels: '{alertname="WaymarkWRAPDestinationUnreachable", instance="cut"}', value: 1}
          - {labels: '{alertname="WaymarkWRAPPathUnfit", instance="shaky"}', value: 1}
          - {labels: '{alertname="WaymarkWRAPPathFlapping", instance="shaky"}', value: 1}
          - {labels: '{alertname="WaymarkWRAPPoolNearlyEmpty", instance="attacked"}', value: 1}
          - {labels: '{alertname="WaymarkWRAPPoolEmpty", instance="attacked"}', value: 1}
          - {labels: '{alertname="WaymarkWRAPRelayBlocked", instance="attacked"}', value: 1}
