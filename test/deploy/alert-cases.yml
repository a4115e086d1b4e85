# For "promtool test rules". Node a is in trouble; node b, unless the alert is about all nodes, is not.
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'sallyport_ready{job="sallyport", instance="a"}', values: 0x30 }
      - { series: 'sallyport_ready{job="sallyport", instance="b"}', values: 1x10 0x19 }
    alert_rule_test:
      - { alertname: SallyportNoNodeReady, eval_time: 5m, exp_alerts: [] }
      - alertname: SallyportNoNodeReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: 'No node serves SSH logins' }
  - interval: 1m
    input_series:
      - { series: 'up{job="sallyport", instance="a"}', values: 0x30 }
      - { series: 'up{job="sallyport", instance="b"}', values: 1 0 1x28 }
    alert_rule_test:
      - { alertname: SallyportNodeDown, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportNodeDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'a does not answer, or refuses the metrics token' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_ready{job="sallyport", instance="a"}', values: 0x30 }
      - { series: 'sallyport_ready{job="sallyport", instance="b"}', values: 1x30 }
    alert_rule_test:
      - { alertname: SallyportNodeNotReady, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportNodeNotReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'a refuses logins: its /readyz says why' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_store_up{job="sallyport", instance="a"}', values: 0x30 }
      - { series: 'sallyport_store_up{job="sallyport", instance="b"}', values: 1x30 }
    alert_rule_test:
      - { alertname: SallyportStoreDown, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportStoreDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: sallyport, instance: a }
            exp_annotations: { summary: 'a cannot write the audit, and refuses new access' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_audit_queue_depth{job="sallyport", instance="a"}', values: 20000x30 }
      - { series: 'sallyport_audit_queue_depth{job="sallyport", instance="b"}', values: 50x30 }
    alert_rule_test:
      - { alertname: SallyportAuditBacklog, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportAuditBacklog
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: sallyport, instance: a }
            exp_annotations: { summary: 'a holds many audit events in memory, which a stop would lose' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_audit_commit_seconds_bucket{job="sallyport", instance="a", le="0.25"}', values: 0x30 }
      - { series: 'sallyport_audit_commit_seconds_bucket{job="sallyport", instance="b", le="0.25"}', values: 0+100x30 }
      - { series: 'sallyport_audit_commit_seconds_bucket{job="sallyport", instance="a", le="1"}', values: 0+100x30 }
      - { series: 'sallyport_audit_commit_seconds_bucket{job="sallyport", instance="b", le="1"}', values: 0+100x30 }
      - { series: 'sallyport_audit_commit_seconds_bucket{job="sallyport", instance="a", le="+Inf"}', values: 0+100x30 }
      - { series: 'sallyport_audit_commit_seconds_bucket{job="sallyport", instance="b", le="+Inf"}', values: 0+100x30 }
    alert_rule_test:
      - { alertname: SallyportAuditSlow, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportAuditSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'Every login and channel on a waits for slow audit commits' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_audit_delivery_failing{job="sallyport", instance="a", sink="syslog"}', values: 1x30 }
      - { series: 'sallyport_audit_delivery_failing{job="sallyport", instance="b", sink="syslog"}', values: 0x30 }
    alert_rule_test:
      - { alertname: SallyportAuditDeliveryFailing, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportAuditDeliveryFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a, sink: syslog }
            exp_annotations: { summary: 'a cannot deliver audit events to syslog' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_policy_file_refused{job="sallyport", instance="a"}', values: 1x30 }
      - { series: 'sallyport_policy_file_refused{job="sallyport", instance="b"}', values: 0x30 }
    alert_rule_test:
      - { alertname: SallyportPolicyFileRefused, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportPolicyFileRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'a refused its policy file, and an older policy is in force' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_inventory_failing{job="sallyport", instance="a", inventory="prod"}', values: 1x30 }
      - { series: 'sallyport_inventory_failing{job="sallyport", instance="a", inventory="lab"}', values: 0x30 }
    alert_rule_test:
      - { alertname: SallyportInventoryFailing, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportInventoryFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, inventory: prod }
            exp_annotations: { summary: 'The inventory prod cannot be synced, or has removals held back' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_policy_revision{job="sallyport", instance="a"}', values: 6x30 }
      - { series: 'sallyport_policy_revision{job="sallyport", instance="b"}', values: 7x30 }
    alert_rule_test:
      - { alertname: SallyportPolicyBehind, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportPolicyBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: sallyport, instance: a }
            exp_annotations: { summary: 'a has an older policy than another node' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_worker_restarts_total{job="sallyport", instance="a"}', values: 0x20 1x9 }
      - { series: 'sallyport_worker_restarts_total{job="sallyport", instance="b"}', values: 3x30 }
    alert_rule_test:
      - { alertname: SallyportWorkerReplaced, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportWorkerReplaced
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'A worker of a died or hung, and its sessions ended' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_screen_failures_total{job="sallyport", instance="a"}', values: 0x20 1x9 }
      - { series: 'sallyport_screen_failures_total{job="sallyport", instance="b"}', values: 3x30 }
    alert_rule_test:
      - alertname: SallyportScreenThreadFailed
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'The screen thread of a failed, so search may miss edited commands' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_process_start_time_seconds{job="sallyport", instance="a"}', values: 0+60x30 }
      - { series: 'sallyport_process_start_time_seconds{job="sallyport", instance="b"}', values: 0x15 900x14 }
    alert_rule_test:
      - { alertname: SallyportNodeRestarting, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportNodeRestarting
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'a keeps restarting' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_worker_event_loop_delay_seconds{job="sallyport", instance="a"}', values: 0.3x30 }
      - { series: 'sallyport_worker_event_loop_delay_seconds{job="sallyport", instance="b"}', values: 0.002x30 }
    alert_rule_test:
      - { alertname: SallyportWorkersOverloaded, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportWorkersOverloaded
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'Sessions on a lag: add cores or nodes' }
  - interval: 1m
    input_series:
      - {
          series: 'sallyport_connections_refused_total{job="sallyport", instance="a", reason="limit"}',
          values: 0+10x30,
        }
      - {
          series: 'sallyport_connections_refused_total{job="sallyport", instance="b", reason="penalty"}',
          values: 0+10x30,
        }
    alert_rule_test:
      - { alertname: SallyportConnectionsRefused, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportConnectionsRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: 'a has no room for more connections that have not logged in' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_logins_total{job="sallyport", instance="a", result="failure"}', values: 0+200x30 }
      - { series: 'sallyport_logins_total{job="sallyport", instance="b", result="failure"}', values: 0+200x30 }
    alert_rule_test:
      - { alertname: SallyportLoginFailures, eval_time: 5m, exp_alerts: [] }
      - alertname: SallyportLoginFailures
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: info }
            exp_annotations: { summary: 'Many logins fail: see auth.failure and auth.summary in the audit' }
  - interval: 1m
    input_series:
      - {
          series: 'sallyport_upstream_failures_total{job="sallyport", instance="a", reason="unreachable"}',
          values: 0+30x30,
        }
      - {
          series: 'sallyport_upstream_failures_total{job="sallyport", instance="b", reason="credential"}',
          values: 0+1x30,
        }
    alert_rule_test:
      - { alertname: SallyportTargetsFailing, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportTargetsFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, reason: unreachable }
            exp_annotations: { summary: 'Logins to targets fail (unreachable): see upstream.failure in the audit' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_store_free_bytes{job="sallyport", instance="a"}', values: 140x30 }
      - { series: 'sallyport_store_free_bytes{job="sallyport", instance="b"}', values: 160x30 }
      - { series: 'sallyport_store_reserve_bytes{job="sallyport", instance="a"}', values: 100x30 }
      - { series: 'sallyport_store_reserve_bytes{job="sallyport", instance="b"}', values: 100x30 }
    alert_rule_test:
      - { alertname: SallyportStoreLow, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportStoreLow
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'The store of a is running out of room: see "sallyport storage"' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_store_limits_reached{job="sallyport", instance="a"}', values: 1x30 }
      - { series: 'sallyport_store_limits_reached{job="sallyport", instance="b"}', values: 0x30 }
    alert_rule_test:
      - { alertname: SallyportUserStopped, eval_time: 0m, exp_alerts: [] }
      - alertname: SallyportUserStopped
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations: { summary: 'a refuses a user who has stored too much: see "sallyport storage"' }
  - interval: 1m
    input_series:
      - { series: 'sallyport_archive_failing{job="sallyport", instance="a"}', values: 0x14 1x15 }
    alert_rule_test:
      - { alertname: SallyportArchiveFailing, eval_time: 14m, exp_alerts: [] }
      - alertname: SallyportArchiveFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: sallyport, instance: a }
            exp_annotations:
              summary: 'a cannot use the archive: see "sallyport archive status"'
  - interval: 1m
    input_series:
      - { series: 'sallyport_archive_delay_seconds{job="sallyport", instance="a"}', values: 5x14 4000x15 }
    alert_rule_test:
      - { alertname: SallyportArchiveBehind, eval_time: 14m, exp_alerts: [] }
      - alertname: SallyportArchiveBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'A recording has been due for the archive for over an hour: see "sallyport archive status"'
  - interval: 1m
    input_series:
      - { series: 'sallyport_archive_other_stores{job="sallyport", instance="a"}', values: 0x14 1x15 }
    alert_rule_test:
      - { alertname: SallyportArchiveHasOtherStore, eval_time: 14m, exp_alerts: [] }
      - alertname: SallyportArchiveHasOtherStore
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Another store has used the archive, and this one may have replaced it: run "sallyport audit verify"'
