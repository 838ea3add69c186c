# For `promtool test rules`. In each series, node "bad" has the fault and node "good" has not.
rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'sosrouter_dataplane_up{instance="bad"}', values: 1 1 0x10}
      - {series: 'sosrouter_dataplane_up{instance="good"}', values: 1x12}
      - {series: 'up{job="sosrouter", instance="bad"}', values: 1 1 0x10}
      - {series: 'up{job="sosrouter", instance="good"}', values: 1x12}
      - {series: 'sosrouter_emergency_unrouted_total{instance="bad"}', values: 0x7 1x5}
      - {series: 'sosrouter_emergency_failed_total{instance="bad"}', values: 0x12}
      - {series: 'sosrouter_emergency_stateless_redirects_total{instance="bad"}', values: 0x12}
      - {series: 'sosrouter_emergency_unrouted_total{instance="good"}', values: 0 1x12}
      - {series: 'sosrouter_emergency_failed_total{instance="good"}', values: 0x12}
      - {series: 'sosrouter_emergency_stateless_redirects_total{instance="good"}', values: 0x12}
      - {series: 'sosrouter_member_calls_total{instance="bad", result="missed"}', values: 0+2x12}
      - {series: 'sosrouter_member_calls_total{instance="bad", result="taken"}', values: 0+1x12}
      - {series: 'sosrouter_member_calls_total{instance="good", result="missed"}', values: 0+2x12}
      - {series: 'sosrouter_member_calls_total{instance="good", result="taken"}', values: 0+9x12}
      - {series: 'sosrouter_member_callers_missed_total{instance="bad"}', values: 0+2x12}
      - {series: 'sosrouter_member_calls_total{instance="one odd caller", result="missed"}', values: 0+2x12}
      - {series: 'sosrouter_member_calls_total{instance="one odd caller", result="taken"}', values: 0x12}
      - {series: 'sosrouter_member_callers_missed_total{instance="one odd caller"}', values: 0x7 1x5}
      - {series: 'sosrouter_emergency_rang_in_vain_total{instance="bad"}', values: 0x7 1x5}
      - {series: 'sosrouter_emergency_rang_in_vain_total{instance="good"}', values: 0 1x12}
      - {series: 'sosrouter_emergency_stateless_total{instance="bad"}', values: 0x7 1x5}
      - {series: 'sosrouter_emergency_stateless_total{instance="good"}', values: 0 1x12}
      - {series: 'sosrouter_emergency_unconfirmed_total{instance="unconfirmed"}', values: 0x7 1x5}
      - {series: 'sosrouter_lookups_failed_total{instance="bad"}', values: 0+2x12}
      - {series: 'sosrouter_lookups_answered_total{instance="bad"}', values: 0+1x12}
      - {series: 'sosrouter_lookups_failed_total{instance="good"}', values: 0+2x12}
      - {series: 'sosrouter_lookups_answered_total{instance="good"}', values: 0+9x12}
      - {series: 'sosrouter_alarm{instance="bad", name="policy_control_failing"}', values: 1x12}
      - {series: 'sosrouter_alarm{instance="good", name="policy_control_failing"}', values: 0x12}
      - {series: 'sosrouter_pool_usable_members{instance="bad"}', values: 1 0x11}
      - {series: 'sosrouter_pool_usable_members{instance="good"}', values: 1x12}
      - {series: 'sosrouter_rejected_total{instance="bad", reason="overload"}', values: 0x12}
      - {series: 'sosrouter_dropped_total{instance="bad", reason="overload_new"}', values: 0+5x12}
      - {series: 'sosrouter_rejected_total{instance="good", reason="overload"}', values: 0x12}
      - {series: 'sosrouter_dropped_total{instance="good", reason="overload_new"}', values: 0x12}
      - {series: 'sosrouter_dropped_total{instance="good", reason="unparsable"}', values: 0+5x12}
      - {series: 'sosrouter_records_lost_total{instance="bad"}', values: 0+1x12}
      - {series: 'sosrouter_records_lost_total{instance="good"}', values: 4x12}
      - {series: 'sosrouter_test_call_success{instance="bad"}', values: 1 0x11}
      - {series: 'sosrouter_test_call_success{instance="good"}', values: 1x9 0 1 1}
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 10m
        exp_samples: [{labels: '{instance="bad"}', value: 12}, {labels: '{instance="unconfirmed"}', value: 1}]
  - interval: 5m
    input_series:
      - {series: 'sosrouter_emergency_requests_total{instance="bad"}', values: 0+5x290 1450x20}
      - {series: 'sosrouter_emergency_requests_total{instance="busy"}', values: 0+5x311}
      - {series: 'sosrouter_emergency_requests_total{instance="quiet"}', values: 0+1x290 290x20}
    promql_expr_test:
      - expr: count by (instance, alertname) (ALERTS{alertstate="firing"})
        eval_time: 25h
        exp_samples: [{labels: '{instance="bad", alertname="SosrouterUnusualSilence"}', value: 1}]
