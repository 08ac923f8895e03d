# Alert rules for an olsdn mesh. They expect the jobs olsdnd and olsdn-controller: see docs/metrics.md.
groups:
  - name: olsdn-routers
    rules:
      - alert: OlsdnUnreachable
        expr: up{job=~"olsdnd|olsdn-controller"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. It is down, or cut off."
      - alert: OlsdnNoNeighbors
        expr: olsdn_olsr_neighbors == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no {{ $labels.family }} neighbour. Run olsdnd doctor there."
      - alert: OlsdnNoGateway
        expr: olsdn_olsr_gateways == 0 and max_over_time(olsdn_olsr_gateways[1d]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost its last way to the {{ $labels.family }} Internet."
      - alert: OlsdnUplinkWithdrawn
        expr: olsdn_olsr_is_gateway == 0 and olsdn_uplink_delay_seconds
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} probes an uplink, and does not offer it to the mesh."
      - alert: OlsdnMeshShrank
        expr: olsdn_olsr_routers < 0.7 * max_over_time(olsdn_olsr_routers[1h])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} reaches only {{ $value }} routers. The mesh may have split."
      - alert: OlsdnLinkDegraded
        # A radio always hears some neighbours badly, so this is for links that were good.
        expr: olsdn_olsr_link_etx > 3 and quantile_over_time(0.5, olsdn_olsr_link_etx[1d]) < 1.5
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The link from {{ $labels.instance }} to {{ $labels.neighbor }} loses most packets."
      - alert: OlsdnRestarting
        expr: resets(olsdn_olsr_sent_packets_total[30m]) > 3 or increase(olsdn_part_restarts_total[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "olsdnd on {{ $labels.instance }}, or a part of it, keeps restarting. Its log says why."
      - alert: OlsdnReloadFailed
        expr: olsdn_config_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config, and may not start again with it. Run olsdnd -check there."
      - alert: OlsdnLimitMet
        expr: rate(olsdn_limit_hits_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps meeting its limit {{ $labels.limit }}."
      - alert: OlsdnSwitchDown
        expr: olsdn_sdn_switching == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Open vSwitch does not forward on {{ $labels.instance }}. Traffic follows OLSR."
      - alert: OlsdnNoController
        expr: olsdn_sdn_controller_connected == 0 and olsdn_sdn_switching == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no controller. New flows follow OLSR."
      - alert: OlsdnCertificateExpiring
        expr: olsdn_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} ends within two weeks."
  - name: olsdn-controllers
    rules:
      - alert: OlsdnNoQuorum
        expr: olsdn_cluster_quorum == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no quorum, so settings cannot be changed. Run olsdn cluster status."
      - alert: OlsdnMemberUnreachable
        expr: olsdn_cluster_unreachable_members > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $value }} of its cluster."
      - alert: OlsdnGatewayDown
        expr: olsdn_gateway_info{state="down"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The gateway {{ $labels.gateway }} does not offer its uplink."
      - alert: OlsdnGatewayFull
        expr: avg_over_time(olsdn_gateway_load_bytes_per_second[10m]) > 0.9 * olsdn_gateway_capacity_bytes_per_second
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The uplink of {{ $labels.gateway }} is full ({{ $labels.direction }})."
      - alert: OlsdnLeasesDegraded
        expr: olsdn_controller_leases{state="degraded"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} leased flows do not get what was promised. Run olsdn flow list."
