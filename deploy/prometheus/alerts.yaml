# Alert rules for the gateway. After a change, run: promtool test rules deploy/prometheus/alerts.test.yaml
groups:
  - name: fevm-gateway
    rules:
      - alert: FevmGatewayDown
        # Any target that has been a gateway within the last hour, whatever its job is called.
        expr: up == 0 and on (job, instance) last_over_time(fevm_gateway_build_info[1h])
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. It is down, or it refuses Prometheus's API key."

      - alert: FevmGatewayCallsFailing
        # Reverts, bad requests and limits are the client's doing, and do not count.
        expr: |
          sum by (job) (rate(fevm_gateway_calls_total{kind=~"unavailable|internal"}[5m]))
            / sum by (job) (rate(fevm_gateway_calls_total[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Over 1% of calls fail for want of a node or Redis, or by a fault of the gateway."

      - alert: FevmGatewayNoUpstream
        expr: max by (job, instance) (fevm_gateway_upstream_healthy) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no healthy upstream. Run fevm-gateway doctor."

      - alert: FevmGatewayHeadStale
        expr: fevm_gateway_head_stale == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} serves a head that is too old. Its node has stopped syncing."

      - alert: FevmGatewayRedisDown
        expr: fevm_gateway_redis_healthy == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis, so filters and old hashes fail."

      - alert: FevmGatewayIndexStuck
        # Under a quota the index may take hours, and that is well as long as it grows faster than the chain.
        expr: |
          fevm_gateway_index_coverage_ratio < 0.99
            and delta(fevm_gateway_index_epochs[15m]) <= 1.1 * delta(fevm_gateway_latest_block[15m])
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has an incomplete index that does not catch up, so unknown hashes are errors."

      - alert: FevmGatewayFvmUnused
        expr: fevm_gateway_fvm_trusted == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not use its FVM for network version {{ $labels.version }}. Run fevm-gateway doctor."
