# For `promtool test rules`: which alerts fire, and which do not.
rule_files: [../../../configs/prometheus/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      # It loses its gateways and most of the mesh.
      - {series: 'olsdn_olsr_gateways{instance="cut"}', values: 2x10 0x50}
      - {series: 'olsdn_olsr_routers{instance="cut"}', values: 40x10 5x50}
      # A mesh that never had a gateway is not in trouble.
      - {series: 'olsdn_olsr_gateways{instance="offline"}', values: 0x60}
      - {series: 'olsdn_olsr_is_gateway{instance="offline"}', values: 0x60}
      - {series: 'olsdn_olsr_is_gateway{instance="uplink"}', values: 1x10 0x50}
      - {series: 'olsdn_uplink_delay_seconds{instance="uplink"}', values: 0.02x10 0x50}
      # A dead switch is one alert, not two.
      - {series: 'olsdn_sdn_switching{instance="switch"}', values: 0x60}
      - {series: 'olsdn_sdn_controller_connected{instance="switch"}', values: 0x60}
      - {series: 'olsdn_sdn_switching{instance="orphan"}', values: 1x60}
      - {series: 'olsdn_sdn_controller_connected{instance="orphan"}', values: 0x60}
      - {series: 'olsdn_olsr_link_etx{instance="always-bad"}', values: 5x60}
      - {series: 'olsdn_gateway_load_bytes_per_second{instance="full"}', values: 95x60}
      - {series: 'olsdn_gateway_capacity_bytes_per_second{instance="full"}', values: 100x60}
      - {series: 'olsdn_gateway_load_bytes_per_second{instance="roomy"}', values: 50x60}
      - {series: 'olsdn_gateway_capacity_bytes_per_second{instance="roomy"}', values: 100x60}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="OlsdnNoGateway", instance="cut"}', value: 1}
          - {labels: '{alertname="OlsdnMeshShrank", instance="cut"}', value: 1}
          - {labels: '{alertname="OlsdnUplinkWithdrawn", instance="uplink"}', value: 1}
          - {labels: '{alertname="OlsdnSwitchDown", instance="switch"}', value: 1}
          - {labels: '{alertname="OlsdnNoController", instance="orphan"}', value: 1}
          - {labels: '{alertname="OlsdnGatewayFull", instance="full"}', value: 1}
