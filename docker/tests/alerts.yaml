# In each test, the alert fires for the first series and not for the others.
rule_files: [../chart/alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="tokenvault",instance="a"}', values: 0x10}
      - {series: 'up{job="tokenvault",instance="b"}', values: 1x10}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="TokenvaultDown", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{instance="a"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'tokenvault_ready{instance="a"}', values: 0x10}
      - {series: 'tokenvault_ready{instance="b"}', values: 0x10}
      - {series: 'tokenvault_rebuilding{instance="b"}', values: 1x10}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="TokenvaultNotReady", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{instance="a"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'tokenvault_erasures_pending{instance="a"}', values: 3x30}
      - {series: 'tokenvault_erasures_pending{instance="b"}', values: 0x20 5x10}
      - {series: 'tokenvault_projection_lag{instance="b"}', values: 4x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="TokenvaultBehind", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{instance="a"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'tokenvault_guess_alerts_total{application="new"}', values: _x20 1x10}
      - {series: 'tokenvault_guess_alerts_total{application="old"}', values: 1x30}
    promql_expr_test:
      - expr: count by (application) (ALERTS{alertname="TokenvaultGuesses", alertstate="firing"})
        eval_time: 25m
        exp_samples: [{labels: '{application="new"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'tokenvault_reveals_total{application="stolen"}', values: 0+10x270 2700+500x30}
      - {series: 'tokenvault_reveals_total{application="busy"}', values: 0+500x300}
    promql_expr_test:
      - expr: count by (application) (ALERTS{alertname="TokenvaultReveals", alertstate="firing"})
        eval_time: 5h
        exp_samples: [{labels: '{application="stolen"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'tokenvault_deletes_held_seconds{instance="a"}', values: 0 0 86400x5}
      - {series: 'tokenvault_deletes_held_seconds{instance="b"}', values: 0x10}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="TokenvaultClockJumped", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{instance="a"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'tokenvault_store_bytes{store="audit"}', values: 90x20}
      - {series: 'tokenvault_store_limit_bytes{store="audit"}', values: 100x20}
      - {series: 'tokenvault_store_bytes{store="log"}', values: 70x20}
      - {series: 'tokenvault_store_limit_bytes{store="log"}', values: 100x20}
    promql_expr_test:
      - expr: count by (store) (ALERTS{alertname="TokenvaultStoreFilling", alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: '{store="audit"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'tokenvault_audit_buffered{instance="a"}', values: 0+5000x10}
      - {series: 'tokenvault_audit_buffered{instance="b"}', values: 200x10}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="TokenvaultAuditWaiting", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{instance="a"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'tokenvault_subscription_state{subscription="a",status="retrying"}', values: 1x25}
      - {series: 'tokenvault_subscription_state{subscription="b",status="paused"}', values: 1x25}
    promql_expr_test:
      - expr: count by (subscription) (ALERTS{alertname="TokenvaultSubscriptionStuck", alertstate="firing"})
        eval_time: 20m
        exp_samples: [{labels: '{subscription="a"}', value: 1}]
