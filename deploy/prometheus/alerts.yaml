groups:
  - name: barc
    rules:
      - alert: BarcAbsent
        expr: absent(up{job="barc"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No receiver answers. Check the containers and their logs.

      - alert: BarcReplicaDown
        expr: up{job="barc"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer. Check its logs."

      - alert: BarcPipelinePanicked
        expr: increase(barc_sessions_ended_total{outcome="panicked"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A bug ended a session. Report it with the log.

      - alert: BarcRefusing
        expr: sum by (reason) (rate(barc_refusals_total[2m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Calls keep being refused: {{ $labels.reason }}."

      - alert: BarcNearlyFull
        expr: >-
          barc_sessions / barc_sessions_limit > 0.9
          or barc_memory_reserved_bytes / barc_memory_limit_bytes > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Sessions or memory are over 90% of their limit. Raise it, or add replicas.

      - alert: BarcSlow
        expr: >-
          histogram_quantile(0.99, sum by (instance, le) (rate(barc_processing_latency_seconds_bucket[2m])))
          > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The p99 processing latency is over 100 ms. Add cores or replicas.

      - alert: BarcLosingSamples
        expr: >-
          rate(barc_missing_samples_total[2m])
          > 0.01 * (rate(barc_samples_total[2m]) + rate(barc_missing_samples_total[2m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the samples never arrive. Check the radios, their network and the load.

      - alert: BarcUserUnlocked
        expr: barc_user_locked == 0
        for: 5m
        labels: { severity: info }
        annotations:
          summary: "User {{ $labels.user }} of session {{ $labels.session }} has no lock."
