groups:
  - name: sallyport
    rules:
      - alert: SallyportNoNodeReady
        expr: absent(sallyport_ready == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'No node serves SSH logins'
      - alert: SallyportNodeDown
        expr: up{job="sallyport"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} does not answer, or refuses the metrics token'
      - alert: SallyportNodeNotReady
        expr: sallyport_ready == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} refuses logins: its /readyz says why'
      - alert: SallyportStoreDown
        expr: sallyport_store_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot write the audit, and refuses new access'
      - alert: SallyportStoreLow
        expr: sallyport_store_free_bytes < 1.5 * sallyport_store_reserve_bytes
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'The store of {{ $labels.instance }} is running out of room: see "sallyport storage"'
      - alert: SallyportUserStopped
        expr: sallyport_store_limits_reached > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} refuses a user who has stored too much: see "sallyport storage"'
      - alert: SallyportAuditBacklog
        expr: sallyport_audit_queue_depth > 10000
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} holds many audit events in memory, which a stop would lose'
      - alert: SallyportAuditSlow
        expr: histogram_quantile(0.99, rate(sallyport_audit_commit_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Every login and channel on {{ $labels.instance }} waits for slow audit commits'
      - alert: SallyportAuditDeliveryFailing
        expr: sallyport_audit_delivery_failing == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot deliver audit events to {{ $labels.sink }}'
      - alert: SallyportPolicyFileRefused
        expr: sallyport_policy_file_refused == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} refused its policy file, and an older policy is in force'
      - alert: SallyportInventoryFailing
        expr: max by (job, inventory) (sallyport_inventory_failing) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The inventory {{ $labels.inventory }} cannot be synced, or has removals held back'
      - alert: SallyportPolicyBehind
        expr: sallyport_policy_revision < on (job) group_left max by (job) (sallyport_policy_revision)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has an older policy than another node'
      - alert: SallyportWorkerReplaced
        expr: increase(sallyport_worker_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'A worker of {{ $labels.instance }} died or hung, and its sessions ended'
      - alert: SallyportScreenThreadFailed
        expr: increase(sallyport_screen_failures_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'The screen thread of {{ $labels.instance }} failed, so search may miss edited commands'
      - alert: SallyportNodeRestarting
        expr: changes(sallyport_process_start_time_seconds[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} keeps restarting'
      - alert: SallyportWorkersOverloaded
        expr: avg_over_time(sallyport_worker_event_loop_delay_seconds[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Sessions on {{ $labels.instance }} lag: add cores or nodes'
      - alert: SallyportConnectionsRefused
        expr: sum by (instance) (rate(sallyport_connections_refused_total{reason=~"limit|evicted|no-worker|descriptors"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has no room for more connections that have not logged in'
      - alert: SallyportLoginFailures
        expr: sum(rate(sallyport_logins_total{result="failure"}[5m])) > 5
        for: 15m
        labels: { severity: info }
        annotations:
          summary: 'Many logins fail: see auth.failure and auth.summary in the audit'
      - alert: SallyportTargetsFailing
        expr: sum by (reason) (rate(sallyport_upstream_failures_total[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Logins to targets fail ({{ $labels.reason }}): see upstream.failure in the audit'
      - alert: SallyportArchiveFailing
        expr: sallyport_archive_failing == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot use the archive: see "sallyport archive status"'
      - alert: SallyportArchiveBehind
        expr: max(sallyport_archive_delay_seconds) > 3600
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'A recording has been due for the archive for over an hour: see "sallyport archive status"'
      - alert: SallyportArchiveHasOtherStore
        expr: max(sallyport_archive_other_stores) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Another store has used the archive, and this one may have replaced it: run "sallyport audit verify"'
