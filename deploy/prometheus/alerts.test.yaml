# promtool test rules deploy/prometheus/alerts.test.yaml
# A check without exp_alerts expects silence.
rule_files: [alerts.yaml]

tests:
  - name: one replica fails, then the other
    interval: 1m
    input_series:
      - { series: 'up{job="barc", instance="a"}', values: 1x3 0x20 }
      - { series: 'up{job="barc", instance="b"}', values: 1x9 0x14 }
      - { series: 'barc_build_info{job="barc", instance="a"}', values: 1x3 stale }
      - { series: 'barc_build_info{job="barc", instance="b"}', values: 1x9 stale }
    alert_rule_test:
      - { alertname: BarcReplicaDown, eval_time: 5m }
      - alertname: BarcReplicaDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: warning, job: barc, instance: a }
            exp_annotations: { summary: "a does not answer. Check its logs." }
      - { alertname: BarcAbsent, eval_time: 5m }
      - alertname: BarcAbsent
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No receiver answers. Check the containers and their logs." }

  - name: pods that are scraped by their annotations, beside another program's
    interval: 1m
    input_series:
      - { series: 'up{job="kubernetes-pods", instance="a"}', values: 1x3 0x9 }
      - { series: 'up{job="kubernetes-pods", instance="b"}', values: 1x13 }
      - { series: 'up{job="kubernetes-pods", instance="other"}', values: 0x13 }
      - { series: 'barc_build_info{job="kubernetes-pods", instance="a"}', values: 1x3 stale }
      - { series: 'barc_build_info{job="kubernetes-pods", instance="b"}', values: 1x13 }
    alert_rule_test:
      - { alertname: BarcAbsent, eval_time: 12m }
      - alertname: BarcReplicaDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, job: kubernetes-pods, instance: a }
            exp_annotations: { summary: "a does not answer. Check its logs." }

  - name: a lasting backlog, short windows, a silent radio and a failed reload
    interval: 1m
    input_series:
      - { series: 'barc_backlog_seconds{instance="a"}', values: 0 2.4x9 }
      - { series: 'barc_backlog_seconds{instance="b"}', values: 0 0 0 0 0 0 0 0 3 0 }
      - { series: 'barc_window_denials_total{instance="a"}', values: 0+9x10 }
      - { series: 'barc_window_denials_total{instance="b"}', values: 0 4x9 }
      - { series: 'barc_session_last_sample_age_seconds{session="dead"}', values: 0+60x10 }
      - { series: 'barc_session_last_sample_age_seconds{session="slow"}', values: 10x10 }
      - { series: 'barc_reloads_total{result="failed"}', values: 0x5 1x5 }
      - { series: 'barc_reloads_total{result="succeeded"}', values: 0+1x10 }
    alert_rule_test:
      - alertname: BarcBehind
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: A sender is over 1 s ahead of its symbols. Add cores, or check that it reads its replies.
      - alertname: BarcWindowsShort
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "Distant senders are slowed for lack of memory. Raise --max-memory." }
      - alertname: BarcRadioSilent
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, session: dead }
            exp_annotations: { summary: "Session dead is open, but has had no sample for 30 s." }
      - { alertname: BarcReloadFailed, eval_time: 5m }
      - alertname: BarcReloadFailed
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, result: failed }
            exp_annotations:
              summary: A reload failed, so the old certificates and tokens are still in force. Check the log.

  - name: a panic among ordinary endings
    interval: 1m
    input_series:
      - { series: 'barc_sessions_ended_total{outcome="panicked"}', values: 0x5 1x5 }
      - { series: 'barc_sessions_ended_total{outcome="completed"}', values: 0+5x11 }
    alert_rule_test:
      - { alertname: BarcPipelinePanicked, eval_time: 5m }
      - alertname: BarcPipelinePanicked
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, outcome: panicked }
            exp_annotations: { summary: "A bug ended a session. Report it with the log." }

  - name: steady refusals, not a single one
    interval: 1m
    input_series:
      - { series: 'barc_refusals_total{reason="max-sessions"}', values: 0+3x10 }
      - { series: 'barc_refusals_total{reason="max-users"}', values: 0 1x9 }
    alert_rule_test:
      - { alertname: BarcRefusing, eval_time: 4m }
      - alertname: BarcRefusing
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, reason: max-sessions }
            exp_annotations: { summary: "Calls keep being refused: max-sessions." }

  - name: either limit
    interval: 1m
    input_series:
      - { series: 'barc_sessions{instance="a"}', values: 95x10 }
      - { series: 'barc_sessions_limit{instance="a"}', values: 100x10 }
      - { series: 'barc_memory_reserved_bytes{instance="a"}', values: 10x10 }
      - { series: 'barc_memory_limit_bytes{instance="a"}', values: 100x10 }
      - { series: 'barc_sessions{instance="b"}', values: 10x10 }
      - { series: 'barc_sessions_limit{instance="b"}', values: 100x10 }
      - { series: 'barc_memory_reserved_bytes{instance="b"}', values: 87x10 }
      - { series: 'barc_memory_limit_bytes{instance="b"}', values: 100x10 }
      - { series: 'barc_sessions{instance="c"}', values: 75x10 }
      - { series: 'barc_sessions_limit{instance="c"}', values: 100x10 }
      - { series: 'barc_memory_reserved_bytes{instance="c"}', values: 75x10 }
      - { series: 'barc_memory_limit_bytes{instance="c"}', values: 100x10 }
    alert_rule_test:
      - { alertname: BarcNearlyFull, eval_time: 4m }
      - alertname: BarcNearlyFull
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "Sessions or memory are over 80% of their limit. Raise it, or add replicas." }
          - exp_labels: { severity: warning, instance: b }
            exp_annotations: { summary: "Sessions or memory are over 80% of their limit. Raise it, or add replicas." }

  - name: a slow replica beside a quick one
    interval: 1m
    input_series:
      - { series: 'barc_processing_latency_seconds_bucket{instance="a", le="0.1"}', values: 0+950x10 }
      - { series: 'barc_processing_latency_seconds_bucket{instance="a", le="1"}', values: 0+1000x10 }
      - { series: 'barc_processing_latency_seconds_bucket{instance="a", le="+Inf"}', values: 0+1000x10 }
      - { series: 'barc_processing_latency_seconds_bucket{instance="b", le="0.1"}', values: 0+995x10 }
      - { series: 'barc_processing_latency_seconds_bucket{instance="b", le="1"}', values: 0+1000x10 }
      - { series: 'barc_processing_latency_seconds_bucket{instance="b", le="+Inf"}', values: 0+1000x10 }
    alert_rule_test:
      - { alertname: BarcSlow, eval_time: 4m }
      - alertname: BarcSlow
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "The p99 processing latency is over 100 ms. Add cores or replicas." }

  - name: 2% lost beside 0.5%
    interval: 1m
    input_series:
      - { series: 'barc_samples_total{instance="a"}', values: 0+980x10 }
      - { series: 'barc_missing_samples_total{instance="a"}', values: 0+20x10 }
      - { series: 'barc_samples_total{instance="b"}', values: 0+995x10 }
      - { series: 'barc_missing_samples_total{instance="b"}', values: 0+5x10 }
    alert_rule_test:
      - { alertname: BarcLosingSamples, eval_time: 4m }
      - alertname: BarcLosingSamples
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "Over 1% of the samples never arrive. Check the radios, their network and the load." }

  - name: a lost user, not a fading one
    interval: 1m
    input_series:
      - { series: 'barc_user_locked{session="s", user="lost"}', values: 1 0x9 }
      - { series: 'barc_user_symbols_total{session="s", user="lost"}', values: 9+9x9 }
      - { series: 'barc_user_locked{session="s", user="bursts"}', values: 0x9 }
      - { series: 'barc_user_symbols_total{session="s", user="bursts"}', values: 0x9 }
      - { series: 'barc_user_locked{session="s", user="fading"}', values: 1 0 0 1 0 0 1 0 0 1 }
    alert_rule_test:
      - { alertname: BarcUserUnlocked, eval_time: 4m }
      - alertname: BarcUserUnlocked
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: info, session: s, user: lost }
            exp_annotations: { summary: "User lost of session s has no lock." }

  - name: a station that hears frames, and one whose frames fail
    interval: 1m
    input_series:
      - { series: 'barc_user_frames_total{session="s", user="good"}', values: 0+9x40 }
      - { series: 'barc_user_failed_frames_total{session="s", user="good"}', values: 0+2x40 }
      - { series: 'barc_user_bursts_total{session="s", user="good"}', values: 0x40 }
      - { series: 'barc_user_symbols_total{session="s", user="good"}', values: 0x40 }
      - { series: 'barc_user_frames_total{session="s", user="bad"}', values: 0+1x40 }
      - { series: 'barc_user_failed_frames_total{session="s", user="bad"}', values: 0+9x40 }
      - { series: 'barc_user_symbols_total{session="s", user="bad"}', values: 9+9x40 }
      - { series: 'barc_user_locked{session="s", user="bad"}', values: 0x40 }
    alert_rule_test:
      - { alertname: BarcNoBursts, eval_time: 35m }
      - { alertname: BarcUserUnlocked, eval_time: 35m }
      - alertname: BarcFramesFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, session: s, user: bad }
            exp_annotations: { summary: "Most frames of user bad of session s fail. Check its format and its level." }

  - name: a station that hears bursts, one that lost its antenna, and a dead one
    interval: 1m
    input_series:
      - { series: 'barc_session_input_level_dbfs{session="live"}', values: -40x20 -10x25 -40x20 }
      - { series: 'barc_session_input_level_dbfs{session="deaf"}', values: -40x50 -55x15 }
      - { series: 'barc_session_input_level_dbfs{session="dead"}', values: -40x50 -300x15 }
      - { series: 'barc_user_bursts_total{session="live", user="u"}', values: 0+1x65 }
      - { series: 'barc_user_symbols_total{session="live", user="u"}', values: 0x65 }
      - { series: 'barc_user_bursts_total{session="live", user="both"}', values: 0+1x65 }
      - { series: 'barc_user_symbols_total{session="live", user="both"}', values: 9+9x65 }
      - { series: 'barc_user_locked{session="live", user="both"}', values: 0x65 }
      - { series: 'barc_user_bursts_total{session="deaf", user="u"}', values: 0+1x20 20x44 }
      - { series: 'barc_user_symbols_total{session="deaf", user="u"}', values: 0x65 }
    alert_rule_test:
      - { alertname: BarcUserUnlocked, eval_time: 60m }
      - { alertname: BarcNoBursts, eval_time: 40m }
      - alertname: BarcNoBursts
        eval_time: 60m
        exp_alerts:
          - exp_labels: { severity: info, session: deaf, user: u }
            exp_annotations: { summary: "User u of session deaf hears no bursts or frames." }
      - alertname: BarcInputFlat
        eval_time: 60m
        exp_alerts:
          - exp_labels: { severity: warning, session: dead }
            exp_annotations: { summary: "The samples of session dead do not vary. Check its radio." }
      - alertname: BarcInputLevelFell
        eval_time: 60m
        exp_alerts:
          - exp_labels: { severity: warning, session: deaf }
            exp_annotations:
              summary: The input of session deaf is 10 dB below its usual level. Check its antenna.
