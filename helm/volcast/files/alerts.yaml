# docs/monitoring.md has each alert's runbook. The chart replaces job="volcast" with the release's.
groups:
  - name: volcast
    rules:
      # Only a calendar that has had a live bar can fall silent: backfills and daily history do
      # not count. Looking back over every replica keeps that knowledge through restarts. The
      # first 25 minutes of trading leave time for a feed that is delayed by 15.
      - alert: VolcastFeedSilent
        expr: |
          time() - max by (calendar) (
            max_over_time(volcast_last_live_bar_timestamp_seconds{job="volcast"}[14d])
          ) > 15 * 60
          and min by (calendar) (min_over_time(volcast_market_open{job="volcast"}[25m])) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.calendar }} is open, but no bar has come for 15 minutes."

      # Among many symbols a few always have an alarm, so this asks for a share of them.
      - alert: VolcastSessionsBreakingAway
        expr: |
          max by (kind) (volcast_alarms{job="volcast", kind!="silence"})
          > 0.03 * scalar(sum(max by (calendar) (volcast_symbols{job="volcast"})))
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} symbols have just raised a {{ $labels.kind }} alarm."

      - alert: VolcastSymbolsSilent
        expr: max(volcast_alarms{job="volcast", kind="silence"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The bars of {{ $value }} liquid symbols have stopped in session."

      - alert: VolcastBarsRefused
        expr: |
          sum by (calendar) (rate(volcast_bars_total{job="volcast", outcome="refused"}[15m]))
          / sum by (calendar) (rate(volcast_bars_total{job="volcast"}[15m])) > 0.05
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the bars for calendar {{ $labels.calendar }} are refused."

      - alert: VolcastCloseLate
        expr: |
          max by (lane) (volcast_queue_age_seconds{job="volcast", lane="fast"}) > 60
          or max by (lane) (volcast_queue_age_seconds{job="volcast", lane="slow"}) > 3600
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Forecasts are late: jobs are waiting in the {{ $labels.lane }} lane."

      - alert: VolcastClosesFailing
        expr: sum(increase(volcast_close_failures_total{job="volcast"}[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: A close keeps failing, so its symbol gets no new forecast.

      # The hold leaves the night for daily history to be imported.
      - alert: VolcastForecastsStale
        expr: max(max_over_time(volcast_stale_symbols{job="volcast"}[5m])) > 0
        for: 18h
        labels: {severity: warning}
        annotations:
          summary: Some forecasts are for a session that ended long ago.

      # A late forecast is revised when its input comes, so even one a symbol is half of them.
      - alert: VolcastInputsLate
        expr: |
          sum(increase(volcast_late_inputs_total{job="volcast"}[1d]))
          / sum(increase(volcast_forecasts_published_total{job="volcast"}[1d])) > 0.2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over a fifth of the last day's forecasts went out without an input that was due.

      - alert: VolcastImplausibleForecast
        expr: |
          sum(increase(volcast_forecast_concerns_total{job="volcast", concern="implausible"}[6h])) > 0
          and max(volcast_forecasts{job="volcast", quality="bad"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A forecast is far outside what its history and latest prices support.

      - alert: VolcastMemberFailing
        expr: |
          sum by (member) (increase(volcast_member_failures_total{job="volcast"}[1d]))
          / scalar(sum(increase(volcast_forecasts_published_total{job="volcast"}[1d]))) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.member }} failed in over 5% of the last day's forecasts."

      - alert: VolcastAccuracyDegraded
        expr: |
          sum(increase(volcast_live_loss_total{job="volcast", model="served"}[14d]))
          / sum(increase(volcast_live_loss_total{job="volcast", model="har"}[14d])) > 1.2
          and sum(increase(volcast_live_sessions_total{job="volcast"}[14d])) >= 200
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Over two weeks, the served forecast's loss is more than 20% above HAR's.

      - alert: VolcastPortfolioRiskUnsound
        expr: |
          max(volcast_red_zone_portfolios{job="volcast"})
            + max(volcast_portfolios{job="volcast", quality="bad"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A stored portfolio's risk is bad, or its VaR is breached far too often.

      - alert: VolcastCalendarEnding
        expr: min by (calendar) (volcast_calendar_remaining_seconds{job="volcast"}) < 30 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.calendar }} has under 30 days of known sessions left."

      - alert: VolcastBarsWaiting
        expr: max by (calendar) (volcast_waiting_symbols{job="volcast"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Symbols of {{ $labels.calendar }} have bars that wait for their session."

      - alert: VolcastDown
        expr: absent(up{job="volcast"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica answers Prometheus.

      - alert: VolcastNoWorkers
        expr: sum(volcast_workers{job="volcast"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker is running, so no session can close.

      - alert: VolcastCallsFailing
        expr: sum by (method) (increase(volcast_rpcs_total{job="volcast", code=~"INTERNAL|DATA_LOSS"}[10m])) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.method }} is failing with internal errors."

      - alert: VolcastRedisDown
        expr: min(volcast_redis_up{job="volcast"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A replica cannot reach Redis, and refuses every call.

      - alert: VolcastRedisNotDurable
        expr: |
          min(volcast_redis_durable{job="volcast"} and volcast_redis_up{job="volcast"} == 1) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Redis may lose data that has been acknowledged.

      - alert: VolcastRedisNearlyFull
        expr: max(volcast_redis_memory_used_ratio{job="volcast"}) > 0.85
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Redis has used over 85% of its memory limit.

      - alert: VolcastColdTierFailing
        expr: |
          min(volcast_cold_tier_up{job="volcast"}) == 0
            or max(volcast_cold_failing_symbols{job="volcast"}) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: A replica cannot use the cold tier, or a symbol cannot be moved to it.

      # After a close or a load there is a backlog, but it should be gone within the day.
      - alert: VolcastColdTierBehind
        expr: max(max_over_time(volcast_cold_due_symbols{job="volcast"}[5m])) > 0
        for: 24h
        labels: {severity: warning}
        annotations:
          summary: Symbols have waited all day to be moved to the cold tier, so Redis grows.
