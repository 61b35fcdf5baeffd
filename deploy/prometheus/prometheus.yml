global:
  scrape_interval: 5s
  evaluation_interval: 10s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules know the job by this name. List every worker: only a book's owner exports it.
  - job_name: tailwatch
    authorization:
      credentials_file: /run/secrets/read_token
    static_configs:
      - targets: ["worker-1:8750", "worker-2:8750"]
