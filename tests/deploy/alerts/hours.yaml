# For `promtool test rules`: what happens within hours.
# A case with no exp_alerts must be quiet.
rule_files: [../../../helm/volcast/files/alerts.yaml]
tests:
  - name: A feed that stops in trading hours fires until it is back
    interval: 1m
    input_series:
      - series: volcast_market_open{job="volcast", calendar="XNYS"}
        values: 1x120
      - series: volcast_last_live_bar_timestamp_seconds{job="volcast", calendar="XNYS"}
        values: 0+60x60 3600x29 5460+60x29
    alert_rule_test:
      - {eval_time: 60m, alertname: VolcastFeedSilent}
      - {eval_time: 75m, alertname: VolcastFeedSilent}
      - eval_time: 80m
        alertname: VolcastFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, calendar: XNYS}
            exp_annotations:
              summary: "XNYS is open, but no bar has come for 15 minutes."
      - {eval_time: 95m, alertname: VolcastFeedSilent}

  - name: A feed delayed by 15 minutes is quiet at the open and after lunch
    interval: 1m
    input_series:
      - series: volcast_market_open{job="volcast", calendar="XNYS"}
        values: 1x29 0x59 1x60
      - series: volcast_last_live_bar_timestamp_seconds{job="volcast", calendar="XNYS"}
        values: 0+60x29 1740x80 6660+60x39
    alert_rule_test:
      - {eval_time: 80m, alertname: VolcastFeedSilent}
      - {eval_time: 110m, alertname: VolcastFeedSilent}
      - {eval_time: 120m, alertname: VolcastFeedSilent}

  - name: A calendar with only backfills or daily history is quiet
    interval: 1m
    input_series:
      - series: volcast_market_open{job="volcast", calendar="XNYS"}
        values: 1x120
      - series: volcast_bars_total{job="volcast", calendar="XNYS", outcome="new"}
        values: 0x30 99999x90
    alert_rule_test:
      - {eval_time: 2h, alertname: VolcastFeedSilent}

  - name: A restart does not hide a silent feed, and an idle replica does not fake one
    interval: 1m
    input_series:
      - series: volcast_market_open{job="volcast", calendar="XNYS", pod="old"}
        values: 1x60 stale
      - series: volcast_last_live_bar_timestamp_seconds{job="volcast", calendar="XNYS", pod="old"}
        values: 0+60x60 stale
      - series: volcast_market_open{job="volcast", calendar="XNYS", pod="idle"}
        values: 1x120
      - series: volcast_last_live_bar_timestamp_seconds{job="volcast", calendar="XNYS", pod="idle"}
        values: 0x5 stale
      - series: volcast_market_open{job="volcast", calendar="XTKS", pod="idle"}
        values: 1x120
    alert_rule_test:
      - {eval_time: 55m, alertname: VolcastFeedSilent}
      - eval_time: 90m
        alertname: VolcastFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, calendar: XNYS}
            exp_annotations:
              summary: "XNYS is open, but no bar has come for 15 minutes."

  - name: A few refused bars are quiet, and a tenth are not
    interval: 1m
    input_series:
      - series: volcast_bars_total{job="volcast", calendar="XNYS", outcome="new"}
        values: 0+100x120
      - series: volcast_bars_total{job="volcast", calendar="XNYS", outcome="refused"}
        values: 0+1x60 70+10x59
    alert_rule_test:
      - {eval_time: 60m, alertname: VolcastBarsRefused}
      - eval_time: 2h
        alertname: VolcastBarsRefused
        exp_alerts:
          - exp_labels: {severity: warning, calendar: XNYS}
            exp_annotations:
              summary: "Over 5% of the bars for calendar XNYS are refused."

  - name: A live close may wait a minute, and a backfill an hour
    interval: 1m
    input_series:
      - series: volcast_queue_age_seconds{job="volcast", lane="fast"}
        values: 5x10 65+60x9 0x60
      - series: volcast_queue_age_seconds{job="volcast", lane="slow"}
        values: 0+60x80
    alert_rule_test:
      - {eval_time: 10m, alertname: VolcastCloseLate}
      - eval_time: 15m
        alertname: VolcastCloseLate
        exp_alerts:
          - exp_labels: {severity: critical, lane: fast}
            exp_annotations:
              summary: "Forecasts are late: jobs are waiting in the fast lane."
      - {eval_time: 50m, alertname: VolcastCloseLate}
      - eval_time: 70m
        alertname: VolcastCloseLate
        exp_alerts:
          - exp_labels: {severity: critical, lane: slow}
            exp_annotations:
              summary: "Forecasts are late: jobs are waiting in the slow lane."

  - name: A close that fails once is quiet, and one that keeps failing is not
    interval: 1m
    input_series:
      - series: volcast_close_failures_total{job="volcast"}
        values: 0x4 1x25 2+1x30
    alert_rule_test:
      - {eval_time: 8m, alertname: VolcastClosesFailing}
      - {eval_time: 20m, alertname: VolcastClosesFailing}
      - eval_time: 50m
        alertname: VolcastClosesFailing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "A close keeps failing, so its symbol gets no new forecast."

  - name: Only the member that fails often fires
    interval: 1m
    input_series:
      - series: volcast_forecasts_published_total{job="volcast"}
        values: 0+100x60
      - series: volcast_member_failures_total{job="volcast", member="har"}
        values: 0+1x60
      - series: volcast_member_failures_total{job="volcast", member="knn"}
        values: 0x20 50+50x39
    alert_rule_test:
      - {eval_time: 20m, alertname: VolcastMemberFailing}
      - eval_time: 1h
        alertname: VolcastMemberFailing
        exp_alerts:
          - exp_labels: {severity: warning, member: knn}
            exp_annotations:
              summary: "knn failed in over 5% of the last day's forecasts."

  - name: A high loss fires only once there are enough sessions
    interval: 1m
    input_series:
      - series: volcast_live_sessions_total{job="volcast"}
        values: 0+1x300
      - series: volcast_live_loss_total{job="volcast", model="served"}
        values: 0+0.3x300
      - series: volcast_live_loss_total{job="volcast", model="har"}
        values: 0+0.2x300
    alert_rule_test:
      - {eval_time: 3h, alertname: VolcastAccuracyDegraded}
      - eval_time: 5h
        alertname: VolcastAccuracyDegraded
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Over two weeks, the served forecast's loss is more than 20% above HAR's."

  - name: A loss close to HAR's is quiet
    interval: 1m
    input_series:
      - series: volcast_live_sessions_total{job="volcast"}
        values: 0+10x120
      - series: volcast_live_loss_total{job="volcast", model="served"}
        values: 0+2.2x120
      - series: volcast_live_loss_total{job="volcast", model="har"}
        values: 0+2x120
    alert_rule_test:
      - {eval_time: 2h, alertname: VolcastAccuracyDegraded}

  - name: A calendar fires 30 days before its end
    interval: 1m
    input_series:
      - series: volcast_calendar_remaining_seconds{job="volcast", calendar="XSHG"}
        values: 2593800-60x60
      - series: volcast_calendar_remaining_seconds{job="volcast", calendar="XNYS"}
        values: 99999999x60
    alert_rule_test:
      - {eval_time: 30m, alertname: VolcastCalendarEnding}
      - eval_time: 1h
        alertname: VolcastCalendarEnding
        exp_alerts:
          - exp_labels: {severity: warning, calendar: XSHG}
            exp_annotations:
              summary: "XSHG has under 30 days of known sessions left."

  - name: Bars may wait through an upgrade, but not for long
    interval: 1m
    input_series:
      - series: volcast_waiting_symbols{job="volcast", calendar="XSHG", pod="a"}
        values: 3x10 0x10 2x40
      - series: volcast_waiting_symbols{job="volcast", calendar="XSHG", pod="b"}
        values: 0x62
      - series: volcast_waiting_symbols{job="volcast", calendar="XNYS", pod="a"}
        values: 0x62
    alert_rule_test:
      - {eval_time: 10m, alertname: VolcastBarsWaiting}
      - {eval_time: 30m, alertname: VolcastBarsWaiting}
      - eval_time: 45m
        alertname: VolcastBarsWaiting
        exp_alerts:
          - exp_labels: {severity: warning, calendar: XSHG}
            exp_annotations:
              summary: "Symbols of XSHG have bars that wait for their session."

  - name: One replica is enough
    interval: 1m
    input_series:
      - series: up{job="volcast", pod="a"}
        values: 0x20
      - series: up{job="volcast", pod="b"}
        values: 1x10 0x9
    alert_rule_test:
      - {eval_time: 10m, alertname: VolcastDown}
      - eval_time: 15m
        alertname: VolcastDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No replica answers Prometheus."

  - name: Replicas that only serve need no workers, but some replica does
    interval: 1m
    input_series:
      - series: volcast_workers{job="volcast", pod="api"}
        values: 0x30
      - series: volcast_workers{job="volcast", pod="compute"}
        values: 0 0 2x10 stale
    alert_rule_test:
      - {eval_time: 1m, alertname: VolcastNoWorkers}
      - {eval_time: 10m, alertname: VolcastNoWorkers}
      - eval_time: 25m
        alertname: VolcastNoWorkers
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No worker is running, so no session can close."

  - name: Callers' mistakes are quiet, and the server's are not
    interval: 1m
    input_series:
      - series: volcast_rpcs_total{job="volcast", method="GetForecast", code="NOT_FOUND"}
        values: 0+9x30
      - series: volcast_rpcs_total{job="volcast", method="GetForecast", code="INTERNAL"}
        values: _x20 1+1x10
    alert_rule_test:
      - {eval_time: 15m, alertname: VolcastCallsFailing}
      - eval_time: 30m
        alertname: VolcastCallsFailing
        exp_alerts:
          - exp_labels: {severity: warning, method: GetForecast}
            exp_annotations:
              summary: "GetForecast is failing with internal errors."

  - name: A failover is quiet, and an outage is not
    interval: 1m
    input_series:
      - series: volcast_redis_up{job="volcast"}
        values: 1x4 0 1x4 0x10
    alert_rule_test:
      - {eval_time: 6m, alertname: VolcastRedisDown}
      - eval_time: 15m
        alertname: VolcastRedisDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "A replica cannot reach Redis, and refuses every call."

  - name: Durability is judged only while Redis answers
    interval: 1m
    input_series:
      - series: volcast_redis_up{job="volcast"}
        values: 0x9 1x30
      - series: volcast_redis_durable{job="volcast"}
        values: 0x9 1x9 0x20
    alert_rule_test:
      - {eval_time: 9m, alertname: VolcastRedisNotDurable}
      - {eval_time: 19m, alertname: VolcastRedisNotDurable}
      - eval_time: 30m
        alertname: VolcastRedisNotDurable
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Redis may lose data that has been acknowledged."

  - name: A hosted Redis that says nothing of itself raises no alert
    interval: 1m
    input_series:
      - series: volcast_redis_up{job="volcast"}
        values: 1x12
      - series: volcast_redis_durable{job="volcast"}
        values: &unknown NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN
      - series: volcast_redis_memory_used_ratio{job="volcast"}
        values: *unknown
    alert_rule_test:
      - {eval_time: 12m, alertname: VolcastRedisNotDurable}
      - {eval_time: 12m, alertname: VolcastRedisNearlyFull}

  - name: Redis fires as it fills
    interval: 1m
    input_series:
      - series: volcast_redis_memory_used_ratio{job="volcast"}
        values: 0.7+0.005x60
    alert_rule_test:
      - {eval_time: 30m, alertname: VolcastRedisNearlyFull}
      - eval_time: 50m
        alertname: VolcastRedisNearlyFull
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Redis has used over 85% of its memory limit."

  - name: A portfolio fires while it is bad or in the red zone, and not for a passing fault
    interval: 1m
    input_series:
      - series: volcast_portfolios{job="volcast", quality="bad"}
        values: 1x5 0x20 1x20 0x40
      - series: volcast_red_zone_portfolios{job="volcast"}
        values: 0x60 1x27
    alert_rule_test:
      - {eval_time: 16m, alertname: VolcastPortfolioRiskUnsound}
      - eval_time: 45m
        alertname: VolcastPortfolioRiskUnsound
        exp_alerts: &unsound
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A stored portfolio's risk is bad, or its VaR is breached far too often."
      - {eval_time: 55m, alertname: VolcastPortfolioRiskUnsound}
      - {eval_time: 80m, alertname: VolcastPortfolioRiskUnsound, exp_alerts: *unsound}

  - name: Alarms fire for a share of the symbols, and a silence for any that lasts
    interval: 1m
    input_series:
      - series: volcast_symbols{job="volcast", calendar="XNYS"}
        values: 100x90
      - series: volcast_alarms{job="volcast", kind="variance"}
        values: 2x29 9x29 0x30
      - series: volcast_alarms{job="volcast", kind="silence"}
        values: 1x5 0x23 4x60
    alert_rule_test:
      - {eval_time: 20m, alertname: VolcastSessionsBreakingAway}
      - eval_time: 45m
        alertname: VolcastSessionsBreakingAway
        exp_alerts:
          - exp_labels: {severity: warning, kind: variance}
            exp_annotations:
              summary: "9 symbols have just raised a variance alarm."
      - {eval_time: 5m, alertname: VolcastSymbolsSilent}
      - eval_time: 45m
        alertname: VolcastSymbolsSilent
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The bars of 4 liquid symbols have stopped in session."

  - name: The cold tier fires when one replica lacks it or a move keeps failing, and not for a retry
    interval: 1m
    input_series:
      - series: volcast_cold_tier_up{job="volcast", instance="a"}
        values: 1x100
      - series: volcast_cold_tier_up{job="volcast", instance="b"}
        values: 1x29 0x20 1x50
      - series: volcast_cold_failing_symbols{job="volcast", instance="a"}
        values: 1x6 0x60 2x30
    alert_rule_test:
      - {eval_time: 16m, alertname: VolcastColdTierFailing}
      - eval_time: 48m
        alertname: VolcastColdTierFailing
        exp_alerts: &cold
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A replica cannot use the cold tier, or a symbol cannot be moved to it.
      - {eval_time: 60m, alertname: VolcastColdTierFailing}
      - {eval_time: 90m, alertname: VolcastColdTierFailing, exp_alerts: *cold}
