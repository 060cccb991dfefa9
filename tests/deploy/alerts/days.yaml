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
