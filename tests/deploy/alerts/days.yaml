# For `promtool test rules`: what takes days, judged less often to keep the run short.
# A case with no exp_alerts must be quiet.
rule_files: [../../../helm/volcast/files/alerts.yaml]
evaluation_interval: 15m
tests:
  - name: Nights, weekends and holidays are quiet; a feed that misses the next open is not
    interval: 5m
    input_series:
      - series: volcast_market_open{job="volcast", calendar="XNYS"}
        values: 1x11 0x1070 1x24
      - series: volcast_last_live_bar_timestamp_seconds{job="volcast", calendar="XNYS"}
        values: 0+300x11 3300x1095
    alert_rule_test:
      - {eval_time: 2h, alertname: VolcastFeedSilent}
      - {eval_time: 2d, alertname: VolcastFeedSilent}
      - {eval_time: 90h30m, alertname: VolcastFeedSilent}
      - eval_time: 91h15m
        alertname: VolcastFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, calendar: XNYS}
            exp_annotations:
              summary: "XNYS is open, but no bar has come for 15 minutes."

  - name: An implausible forecast is an alert until it is corrected, and a silent symbol is not
    interval: 5m
    input_series:
      - series: volcast_forecast_concerns_total{job="volcast", concern="implausible"}
        values: 0x23 1x48
      - series: volcast_forecasts{job="volcast", quality="bad"}
        values: 1x11 0x11 1x23 0x24
    alert_rule_test:
      - {eval_time: 45m, alertname: VolcastImplausibleForecast}
      - eval_time: 3h
        alertname: VolcastImplausibleForecast
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A forecast is far outside what its history and latest prices support.
      - {eval_time: 5h, alertname: VolcastImplausibleForecast}

  - name: Daily history imported the next morning is quiet, and a missed import is not
    interval: 5m
    input_series:
      - series: volcast_stale_symbols{job="volcast"}
        values: 3x200 0x86 3x250
    alert_rule_test:
      - {eval_time: 16h, alertname: VolcastForecastsStale}
      - {eval_time: 20h, alertname: VolcastForecastsStale}
      - eval_time: 43h
        alertname: VolcastForecastsStale
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Some forecasts are for a session that ended long ago."

  - name: A few late inputs are quiet, and a close at which all are late fires for a day
    interval: 5m
    input_series:
      - series: volcast_forecasts_published_total{job="volcast"}
        values: 0x11 105x287 305x287 405x48
      - series: volcast_late_inputs_total{job="volcast"}
        values: 0x11 5x287 105x336
    alert_rule_test:
      - {eval_time: 12h, alertname: VolcastInputsLate}
      - eval_time: 30h
        alertname: VolcastInputsLate
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over a fifth of the last day's forecasts went out without an input that was due.
      - {eval_time: 51h, alertname: VolcastInputsLate}

  - name: A backlog of moves that clears is quiet, and one that lasts a day is not
    interval: 5m
    input_series:
      - series: volcast_cold_due_symbols{job="volcast"}
        values: 5000x240 0x11 300x360
    alert_rule_test:
      - {eval_time: 30h, alertname: VolcastColdTierBehind}
      - eval_time: 46h
        alertname: VolcastColdTierBehind
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Symbols have waited all day to be moved to the cold tier, so Redis grows.
