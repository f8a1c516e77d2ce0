# No rule depends on the scrape job's name, which in Kubernetes is that of a job for all annotated pods.
groups:
  - name: barc
    rules:
      - alert: BarcAbsent
        expr: absent(barc_build_info)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No receiver answers. Check the containers and their logs.

      - alert: BarcReplicaDown
        # A target is a receiver if it was one lately, or if its job says so.
        expr: >-
          (up == 0 and on (job, instance) last_over_time(barc_build_info[6h]))
          or up{job="barc"} == 0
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
        # Sessions are refused from 87.5% of the memory on.
        expr: >-
          barc_sessions / barc_sessions_limit > 0.8
          or barc_memory_reserved_bytes / barc_memory_limit_bytes > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Sessions or memory are over 80% of their limit. Raise it, or add replicas.

      - alert: BarcSlow
        expr: >-
          histogram_quantile(0.99, sum by (instance, le) (rate(barc_processing_latency_seconds_bucket[2m])))
          > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The p99 processing latency is over 100 ms. Add cores or replicas.

      - alert: BarcBehind
        # The histogram counts turns, so one late session can hide among many punctual ones.
        expr: barc_backlog_seconds > 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: A sender is over 1 s ahead of its symbols. Add cores, or check that it reads its replies.

      - alert: BarcWindowsShort
        expr: rate(barc_window_denials_total[2m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Distant senders are slowed for lack of memory. Raise --max-memory.

      - alert: BarcRadioSilent
        expr: barc_session_last_sample_age_seconds > 30
        labels: { severity: warning }
        annotations:
          summary: "Session {{ $labels.session }} is open, but has had no sample for 30 s."

      - alert: BarcReloadFailed
        expr: increase(barc_reloads_total{result="failed"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A reload failed, so the old certificates and tokens are still in force. Check the log.

      - alert: BarcLosingSamples
        expr: >-
          rate(barc_missing_samples_total[2m])
          > 0.01 * (rate(barc_samples_total[2m]) + rate(barc_missing_samples_total[2m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the samples never arrive. Check the radios, their network and the load.

      - alert: BarcUserUnlocked
        # A user who gives only bursts or frames has no symbols, and those need no lock.
        expr: >-
          barc_user_locked == 0 unless barc_user_symbols_total == 0
          unless increase(barc_user_bursts_total[15m]) > 0
          unless increase(barc_user_frames_total[15m]) > 0
        for: 5m
        labels: { severity: info }
        annotations:
          summary: "User {{ $labels.user }} of session {{ $labels.session }} has no lock."

      - alert: BarcNoBursts
        expr: >-
          increase(barc_user_bursts_total[15m]) == 0 and barc_user_symbols_total == 0
          unless increase(barc_user_frames_total[15m]) > 0
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "User {{ $labels.user }} of session {{ $labels.session }} hears no bursts or frames."

      - alert: BarcFramesFailing
        expr: increase(barc_user_failed_frames_total[15m]) > increase(barc_user_frames_total[15m]) + 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Most frames of user {{ $labels.user }} of session {{ $labels.session }} fail. Check its format and its level."

      - alert: BarcInputFlat
        expr: barc_session_input_level_dbfs <= -300
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The samples of session {{ $labels.session }} do not vary. Check its radio."

      - alert: BarcInputLevelFell
        # The lower quartile is the level between bursts.
        expr: >-
          barc_session_input_level_dbfs > -300
          < quantile_over_time(0.25, barc_session_input_level_dbfs[6h]) - 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The input of session {{ $labels.session }} is 10 dB below its usual level. Check its antenna."
