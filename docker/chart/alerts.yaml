# Prometheus rules. They expect the nodes under the job "tokenvault".
# A counter with a label appears only at its first rise, which increase() misses. Hence the "unless".
groups:
  - name: tokenvault
    rules:
      - alert: TokenvaultDown
        expr: up{job="tokenvault"} == 0 or absent(up{job="tokenvault"})
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A node does not answer."}
      - alert: TokenvaultNotReady
        expr: tokenvault_ready == 0 unless tokenvault_rebuilding == 1
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A part of the node does not work. /readyz names it."}
      - alert: TokenvaultBehind
        expr: tokenvault_projection_lag > 1000 or min_over_time(tokenvault_erasures_pending[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The node is behind with its index, or with erasing keys."}
      - alert: TokenvaultGuesses
        expr: >-
          increase(tokenvault_guess_alerts_total[15m]) > 0
          or (tokenvault_guess_alerts_total unless tokenvault_guess_alerts_total offset 15m)
          or increase(tokenvault_guess_refusals_total[15m]) > 0
        labels: {severity: critical}
        annotations: {summary: "A key may be guessing secrets. The audit trail names it."}
      - alert: TokenvaultReveals
        expr: tokenvault:reveals:1h > 1000 unless tokenvault:reveals:1h <= 3 * max_over_time(tokenvault:reveals:1h[7d] offset 2h)
        labels: {severity: critical}
        annotations: {summary: "An application has got three times the plaintext of its busiest hour this week. Its key may be stolen."}
      - alert: TokenvaultClockJumped
        expr: tokenvault_deletes_held_seconds > 0
        labels: {severity: warning}
        annotations: {summary: "The node's clock has jumped ahead, or the node was stopped for long. A wrong clock must be corrected within a day."}
      - alert: TokenvaultStoreFilling
        expr: tokenvault_store_bytes / tokenvault_store_limit_bytes > 0.8
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A store is over 80% full."}
      - alert: TokenvaultAuditWaiting
        expr: tokenvault_audit_buffered > 10000
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The audit trail cannot be stored. The node will refuse requests once its buffer is full."}
      - alert: TokenvaultSubscriptionStuck
        expr: max by (subscription) (tokenvault_subscription_state{status=~"retrying|stopped"})
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "A subscription is not being delivered. `tokenvault subscription list` says why."}
      - record: tokenvault:reveals:1h
        expr: >-
          sum by (application) (
            (tokenvault_reveals_total unless tokenvault_reveals_total offset 1h)
            or increase(tokenvault_reveals_total[1h])
          )
