# Prometheus alert rules for hosts scraped under the job name "baton". No rule sums over hosts,
# so that a busy healthy host cannot hide a quiet sick one.
groups:
  - name: baton
    rules:
      - alert: BatonDown
        expr: up{job="baton"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No controller answers on {{ $labels.instance }}, so handovers there stall"

      - alert: BatonLinkDown
        expr: baton_link_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.kind }} link of {{ $labels.instance }} to {{ $labels.peer }} is down"

      - alert: BatonPoolNearlyFull
        expr: baton_pool_used_cells / baton_pool_cells > 0.8
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The pool on {{ $labels.instance }} is over 80% full; raise limits.pool_mib"

      - alert: BatonDropsPackets
        expr: >
          rate(baton_dropped_packets_total[5m])
          / ignoring (reason) group_left rate(baton_received_packets_total[5m]) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} drops over 1% of its packets as {{ $labels.reason }}"

      # Loss on the air makes the reordering timer expire in a healthy cell, and so does
      # the arrival timer at a candidate that the UE never chooses.
      - alert: BatonTimersExpire
        expr: increase(baton_timer_expiries_total{timer!~"reordering|arrival"}[10m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.timer }} timer keeps expiring on {{ $labels.instance }}"

      - alert: BatonSlowHandovers
        expr: histogram_quantile(0.99, rate(baton_interruption_seconds_bucket[10m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the handovers on {{ $labels.instance }} interrupt for over 100 ms"

      - alert: BatonHasWarnings
        expr: baton_warnings > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Run `baton status` on {{ $labels.instance }} for the cause and its cure"
