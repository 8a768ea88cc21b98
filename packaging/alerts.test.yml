# For `promtool test rules`. In each test, host a alone must alert.
rule_files: [alerts.yml]

tests:
  - name: a host that is down, beside one that only restarts and another job's
    interval: 1m
    input_series:
      - series: 'up{job="baton",instance="a"}'
        values: 1 0x10
      - series: 'up{job="baton",instance="b"}'
        values: 1 1 1 1 1 0 1
      - series: 'up{job="node",instance="c"}'
        values: 0x10
    alert_rule_test:
      - alertname: BatonDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { instance: a, job: baton, severity: critical }
            exp_annotations:
              summary: "No controller answers on a, so handovers there stall"

  - name: a link that is down, beside one that comes back
    interval: 1m
    input_series:
      - series: 'baton_link_up{instance="a",kind="e1",peer="192.0.2.10:38462"}'
        values: 1 0x10
      - series: 'baton_link_up{instance="b",kind="e1",peer="192.0.2.10:38462"}'
        values: 1 1 1 1 1 0 1
    alert_rule_test:
      - alertname: BatonLinkDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { instance: a, kind: e1, peer: "192.0.2.10:38462", severity: critical }
            exp_annotations:
              summary: "The e1 link of a to 192.0.2.10:38462 is down"

  - name: a small full pool beside a large empty one
    interval: 1m
    input_series:
      - series: 'baton_pool_cells{instance="a"}'
        values: 100x5
      - series: 'baton_pool_used_cells{instance="a"}'
        values: 90x5
      - series: 'baton_pool_cells{instance="b"}'
        values: 100000x5
      - series: 'baton_pool_used_cells{instance="b"}'
        values: 900x5
    alert_rule_test:
      - alertname: BatonPoolNearlyFull
        eval_time: 5m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: "The pool on a is over 80% full; raise limits.pool_mib"

  - name: a quiet host that drops, beside a busy one that drops more and an idle one
    interval: 1m
    input_series:
      - series: 'baton_received_packets_total{instance="a"}'
        values: 0+100x15
      - series: 'baton_dropped_packets_total{instance="a",reason="unknown_teid"}'
        values: 0+10x15
      - series: 'baton_dropped_packets_total{instance="a",reason="malformed"}'
        values: 7x15
      - series: 'baton_received_packets_total{instance="b"}'
        values: 0+1000000x15
      - series: 'baton_dropped_packets_total{instance="b",reason="unknown_teid"}'
        values: 0+100x15
      - series: 'baton_received_packets_total{instance="c"}'
        values: 50x15
      - series: 'baton_dropped_packets_total{instance="c",reason="unknown_teid"}'
        values: 50x15
    alert_rule_test:
      - alertname: BatonDropsPackets
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: a, reason: unknown_teid, severity: warning }
            exp_annotations:
              summary: "a drops over 1% of its packets as unknown_teid"

  - name: lost End Markers, beside reordering and a counter that restarts
    interval: 1m
    input_series:
      - series: 'baton_timer_expiries_total{instance="a",timer="end_marker"}'
        values: 0+1x10
      - series: 'baton_timer_expiries_total{instance="a",timer="reordering"}'
        values: 0+100x10
      - series: 'baton_timer_expiries_total{instance="b",timer="end_marker"}'
        values: 500x4 0x5
    alert_rule_test:
      - alertname: BatonTimersExpire
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: a, timer: end_marker, severity: warning }
            exp_annotations:
              summary: "The end_marker timer keeps expiring on a"

  - name: a few slow handovers beside many quick ones elsewhere
    interval: 1m
    input_series:
      - series: 'baton_interruption_seconds_bucket{instance="a",le="0.1"}'
        values: 0+1x25
      - series: 'baton_interruption_seconds_bucket{instance="a",le="1"}'
        values: 0+2x25
      - series: 'baton_interruption_seconds_bucket{instance="a",le="+Inf"}'
        values: 0+2x25
      - series: 'baton_interruption_seconds_bucket{instance="b",le="0.1"}'
        values: 0+9000x25
      - series: 'baton_interruption_seconds_bucket{instance="b",le="1"}'
        values: 0+9000x25
      - series: 'baton_interruption_seconds_bucket{instance="b",le="+Inf"}'
        values: 0+9000x25
    alert_rule_test:
      - alertname: BatonSlowHandovers
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "Over 1% of the handovers on a interrupt for over 100 ms"

  - name: a warning that lasts, beside one that has just come
    interval: 1m
    input_series:
      - series: 'baton_warnings{instance="a"}'
        values: 1x10
      - series: 'baton_warnings{instance="b"}'
        values: 0x8 1 1
    alert_rule_test:
      - alertname: BatonHasWarnings
        eval_time: 10m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "Run `baton status` on a for the cause and its cure"
