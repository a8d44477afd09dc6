rule_files: [alerts.yaml]

tests:
  - name: reverts, bad requests, limits and an index that grows slowly raise no alert
    interval: 1m
    input_series:
      - { series: 'up{job="g",instance="a"}', values: 1x40 }
      - { series: 'up{job="other",instance="b"}', values: 0x40 }
      - { series: 'fevm_gateway_build_info{job="g",instance="a"}', values: 1x40 }
      - { series: 'fevm_gateway_calls_total{job="g",outcome="error",kind="revert"}', values: 0+600x40 }
      - { series: 'fevm_gateway_calls_total{job="g",outcome="error",kind="invalid"}', values: 0+600x40 }
      - { series: 'fevm_gateway_calls_total{job="g",outcome="error",kind="limited"}', values: 0+600x40 }
      - { series: 'fevm_gateway_calls_total{job="g",outcome="error",kind="unavailable"}', values: 0+1x40 }
      - { series: 'fevm_gateway_upstream_healthy{job="g",instance="a",upstream="one"}', values: 0x40 }
      - { series: 'fevm_gateway_upstream_healthy{job="g",instance="a",upstream="two"}', values: 1x40 }
      - { series: 'fevm_gateway_head_stale{job="g",instance="a"}', values: 0x40 }
      - { series: 'fevm_gateway_redis_healthy{job="g",instance="a"}', values: 1x30 0 1x8 }
      - { series: 'fevm_gateway_index_coverage_ratio{job="g",instance="a"}', values: 0.1+0.001x40 }
      - { series: 'fevm_gateway_index_epochs{job="g",instance="a"}', values: 288+3x40 }
      - { series: 'fevm_gateway_latest_block{job="g",instance="a"}', values: 5000+2x40 }
      - { series: 'fevm_gateway_fvm_trusted{job="g",instance="a",version="28"}', values: 1x40 }
    alert_rule_test:
      - { eval_time: 31m, alertname: FevmGatewayDown }
      - { eval_time: 31m, alertname: FevmGatewayCallsFailing }
      - { eval_time: 31m, alertname: FevmGatewayNoUpstream }
      - { eval_time: 31m, alertname: FevmGatewayHeadStale }
      - { eval_time: 31m, alertname: FevmGatewayRedisDown }
      - { eval_time: 31m, alertname: FevmGatewayIndexStuck }
      - { eval_time: 31m, alertname: FevmGatewayFvmUnused }

  - name: each fault raises its own
    interval: 1m
    input_series:
      - { series: 'up{job="g",instance="down"}', values: 1x5 0x35 }
      - { series: 'fevm_gateway_build_info{job="g",instance="down"}', values: 1x5 stale }
      - { series: 'fevm_gateway_calls_total{job="g",outcome="ok"}', values: 0+600x40 }
      - { series: 'fevm_gateway_calls_total{job="g",outcome="error",kind="unavailable"}', values: 0+30x40 }
      - { series: 'fevm_gateway_upstream_healthy{job="g",instance="cut",upstream="one"}', values: 0x40 }
      - { series: 'fevm_gateway_head_stale{job="g",instance="stale"}', values: 1x40 }
      - { series: 'fevm_gateway_redis_healthy{job="g",instance="redis"}', values: 0x40 }
      - { series: 'fevm_gateway_index_coverage_ratio{job="g",instance="index"}', values: 0.5x40 }
      - { series: 'fevm_gateway_index_epochs{job="g",instance="index"}', values: 1440+2x40 }
      - { series: 'fevm_gateway_latest_block{job="g",instance="index"}', values: 5000+2x40 }
      - { series: 'fevm_gateway_fvm_trusted{job="g",instance="fvm",version="28"}', values: 0x40 }
    alert_rule_test:
      - eval_time: 31m
        alertname: FevmGatewayDown
        exp_alerts:
          - exp_labels: { severity: critical, job: g, instance: down }
            exp_annotations:
              summary: "down cannot be scraped. It is down, or it refuses Prometheus's API key."
      - eval_time: 31m
        alertname: FevmGatewayCallsFailing
        exp_alerts:
          - exp_labels: { severity: critical, job: g }
            exp_annotations:
              summary: "Over 1% of calls fail for want of a node or Redis, or by a fault of the gateway."
      - eval_time: 31m
        alertname: FevmGatewayNoUpstream
        exp_alerts:
          - exp_labels: { severity: critical, job: g, instance: cut }
            exp_annotations:
              summary: "cut has no healthy upstream. Run fevm-gateway doctor."
      - eval_time: 31m
        alertname: FevmGatewayHeadStale
        exp_alerts:
          - exp_labels: { severity: critical, job: g, instance: stale }
            exp_annotations:
              summary: "stale serves a head that is too old. Its node has stopped syncing."
      - eval_time: 31m
        alertname: FevmGatewayRedisDown
        exp_alerts:
          - exp_labels: { severity: warning, job: g, instance: redis }
            exp_annotations:
              summary: "redis cannot use Redis, so filters and old hashes fail."
      - eval_time: 31m
        alertname: FevmGatewayIndexStuck
        exp_alerts:
          - exp_labels: { severity: warning, job: g, instance: index }
            exp_annotations:
              summary: "index has an incomplete index that does not catch up, so unknown hashes are errors."
      - eval_time: 31m
        alertname: FevmGatewayFvmUnused
        exp_alerts:
          - exp_labels: { severity: warning, job: g, instance: fvm, version: "28" }
            exp_annotations:
              summary: "fvm does not use its FVM for network version 28. Run fevm-gateway doctor."
