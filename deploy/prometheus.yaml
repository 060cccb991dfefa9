global:
  scrape_interval: 15s
  evaluation_interval: 1m
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: volcast
    static_configs:
      - targets: ["volcast:9464"]
