# Alert rules for Prometheus. `sosctl status` raises the same alarms on the node itself.
groups:
  - name: sosrouter
    rules:
      - alert: SosrouterNotRouting
        expr: sosrouter_dataplane_up == 0 or sosrouter_config_loaded == 0 or sosrouter_worker_up == 0 or sosrouter_port_up == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot route: its dataplane, config, a worker or a link is gone"
      - alert: SosrouterUnwatched
        expr: up{job="sosrouter"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Control on {{ $labels.instance }} does not answer, so no other alert can fire"
      - alert: SosrouterEmergencyCallsFailed
        expr: >
          increase(sosrouter_emergency_unrouted_total[5m]) + increase(sosrouter_emergency_failed_total[5m])
          + increase(sosrouter_emergency_stateless_redirects_total[5m]) > 0
          or increase(sosrouter_emergency_unconfirmed_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Emergency calls failed on {{ $labels.instance }}; see sosctl calls --failed"
      - alert: SosrouterCallsNotPickedUp
        expr: increase(sosrouter_emergency_rang_in_vain_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Emergency calls through {{ $labels.instance }} ring for long without an answer"
      - alert: SosrouterCallsWithoutState
        expr: increase(sosrouter_emergency_stateless_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a full transaction table, and forwards emergency calls without failover"
      - alert: SosrouterPendingCallsLost
        expr: increase(sosrouter_pending_not_resumed_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has restarted, and could not resume emergency calls that were being set up"
      - alert: SosrouterMemberFailsCalls
        expr: >
          sum without (result) (increase(sosrouter_member_calls_total{result="missed"}[5m])) >= 3
          and sum without (result) (increase(sosrouter_member_calls_total{result="missed"}[5m]))
          > sum without (result) (increase(sosrouter_member_calls_total{result="taken"}[5m]))
          unless increase(sosrouter_member_callers_missed_total[5m]) < 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.member }} misses most of its calls"
      - alert: SosrouterPoolExhausted
        expr: sosrouter_pool_usable_members == 0
        labels: {severity: critical}
        annotations:
          summary: "Every member of pool {{ $labels.pool }} is down or drained"
      - alert: SosrouterLookupsFail
        expr: >
          increase(sosrouter_lookups_failed_total[5m]) >= 3
          and increase(sosrouter_lookups_failed_total[5m]) > increase(sosrouter_lookups_answered_total[5m])
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gets no PSAP from its LRF or LoST server, and calls take the fallback"
      - alert: SosrouterManyCallsUnlocated
        expr: sosrouter_alarm{name="many_calls_unlocated"} == 1
        labels: {severity: warning}
        annotations:
          summary: "Unusually many calls at {{ $labels.instance }} lie in no area, and go to the default PSAP"
      - alert: SosrouterPolicyControlFails
        expr: sosrouter_alarm{name="policy_control_failing"} == 1
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gets no bearers from its PCRF or PCF; see `sosctl status`"
      - alert: SosrouterUnusualSilence
        expr: >
          increase(sosrouter_emergency_requests_total[30m]) == 0
          and increase(sosrouter_emergency_requests_total[30m] offset 1d) >= 10
        labels: {severity: critical}
        annotations:
          summary: "No emergency call has reached {{ $labels.instance }} for 30 minutes, unlike yesterday"
      - alert: SosrouterShedding
        expr: >
          sum without (reason) (increase(sosrouter_rejected_total{reason="overload"}[5m]))
          + sum without (reason) (increase(sosrouter_dropped_total{reason=~"overload_.*"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and sheds messages"
      - alert: SosrouterRecordsLost
        # Damaged records are counted at a start, before the first scrape, so only the node's own alarm shows them.
        expr: increase(sosrouter_records_lost_total[5m]) > 0 or ignoring (name) sosrouter_alarm{name="records_lost"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost call records"
      - alert: SosrouterNetworkImpaired
        expr: sosrouter_alarm{name=~"bond_member_down|gateway_down|device_reset"} == 1
        for: 15s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} raises {{ $labels.name }}; see sosctl status"
      - alert: SosrouterFleetImpaired
        expr: sosrouter_alarm{name=~"fleet_.*"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} raises {{ $labels.name }}; see sosctl node show"
      - alert: SosrouterLeftDrained
        expr: sosrouter_drained == 1
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been drained for 12 hours; sosctl node enable ends that"
      - alert: SosrouterTestCallFails
        expr: sosrouter_test_call_success == 0 or time() - sosrouter_test_call_timestamp_seconds > 900
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Test calls to {{ $labels.router }} fail, or have stopped"
