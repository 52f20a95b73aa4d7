# Prometheus alert rules for esa-radius. The first expects a scrape job named esa-radius.
groups:
  - name: esa-radius
    rules:
      - alert: EsaRadiusDown
        expr: up{job="esa-radius"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }

      - alert: EsaRadiusBackendOutage
        expr: max by (instance, backend) (esa_radius_backend_up{backend!="redis"}) == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Every server of {{ $labels.backend }} is down, so logins fail" }

      - alert: EsaRadiusBackendServerDown
        expr: esa_radius_backend_up == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.backend }} {{ $labels.server }} is down" }

      - alert: EsaRadiusLoginsFailOnBackends
        expr: >
          sum by (instance, reason) (rate(esa_radius_decisions_total{reason=~"esa_.*|directory_unavailable|denied_group_unreadable|revocation_unknown|busy",
          reason!~"esa_user_.*"}[5m])) > 0
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "Logins keep failing with {{ $labels.reason }}; run esa-radius doctor" }

      # A series begins at 1, which increase() does not see.
      - alert: EsaRadiusBreakGlassUsed
        expr: >
          increase(esa_radius_decisions_total{reason="break_glass"}[15m]) > 0
          or (esa_radius_decisions_total{reason="break_glass"}
          unless esa_radius_decisions_total{reason="break_glass"} offset 15m)
        labels: { severity: critical }
        annotations: { summary: "Someone logged in to {{ $labels.client }} with a break-glass code" }

      - alert: EsaRadiusGuessing
        expr: >
          sum by (instance, client) (rate(esa_radius_decisions_total{reason=~"unknown_user|wrong_password|.*_throttled|push_limit"}[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "More than one login a second fails through {{ $labels.client }}" }

      - alert: EsaRadiusSpray
        expr: increase(esa_radius_sprays_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "An address has failed for many names and is blocked; the log line `address blocked` has it" }

      - alert: EsaRadiusDrops
        expr: rate(esa_radius_drops_total{reason=~"overloaded|signature_.*|accounting_unwritten"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Packets from {{ $labels.client }} are dropped: {{ $labels.reason }}" }

      - alert: EsaRadiusCertificateExpires
        expr: esa_radius_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations: { summary: "The {{ $labels.certificate }} certificate ends within 30 days" }

      # The server knows each list's life, and so when the next one is overdue.
      - alert: EsaRadiusRevocationListExpires
        expr: esa_radius_crl_needs_attention == 1 and esa_radius_crl_expiry_timestamp_seconds - time() < 10 * 3600
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.file }} is missing or ends within 10 hours, and its certificates are then refused; run esa-radius status" }

      - alert: EsaRadiusRevocationListNeedsAttention
        expr: esa_radius_crl_needs_attention == 1
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.file }} is overdue or cannot be renewed; run esa-radius status" }

      - alert: EsaRadiusLogLinesLost
        expr: increase(esa_radius_log_lines_lost_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "The {{ $labels.log }} log is losing lines; check its disk" }

      - alert: EsaRadiusHistoryRecordsLost
        expr: increase(esa_radius_history_records_lost_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "The history is losing records; esa-radius status says why" }

      - alert: EsaRadiusReloadFailed
        expr: esa_radius_last_reload_failed == 1
        labels: { severity: warning }
        annotations: { summary: "The configuration is broken, and the next restart would fail" }
