# One cause gives one message. Alerts that share a cause share a route, and those that come later
# are muted by their cause. No alert has the label `route`, so grouping by it makes one message.
route:
  receiver: desk
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: ['severity="info"']
      receiver: nobody
    # The market, or a trade. The wait is longer than Prometheus's evaluation_interval.
    - matchers:
        - alertname=~"LimitViolated|LimitWarning|BookRestricted|DayLossBeyondVar|LossFarBeyondVar"
      group_by: [route]
      group_wait: 15s
      group_interval: 2m
      repeat_interval: 4h
    # A feed, a source, a worker or a server has stopped.
    - matchers:
        - alertname=~"StaleFeed|SourceDown|DependencyDown|TaskFailing|BookWithoutOwner|WorkerDown|MonitorDown"
      group_by: [route]
      group_interval: 2m
      repeat_interval: 1h
    # Input is missing, so positions may be wrong.
    - matchers: ['alertname=~"InputLost|RedisLostWrites|FillsRejected"']
      group_by: [route]
      group_wait: 15s
      group_interval: 2m
      repeat_interval: 1h
    # A model has failed. On daily bars that lasts for months.
    - matchers: ['alertname=~"RedZone|AmberZone"']
      group_by: [route]
      repeat_interval: 24h

receivers:
  # Nobody is told until this receiver has a destination: uncomment one, and put in your own
  # addresses. See docs/alerts.md#receiver.
  - name: desk
    # webhook_configs:
    #   - url: https://chat.example.com/hooks/risk
    # email_configs:
    #   - to: risk@example.com
    #     from: tailwatch@example.com
    #     smarthost: mail.example.com:587
  - name: nobody

# A muted alert is sent if it outlasts its cause. Nothing mutes a violation, a restriction, a loss
# far beyond VaR or lost input.
inhibit_rules:
  - source_matchers: ['alertname="MonitorDown"']
    target_matchers: ['alertname="WorkerDown"']
  - source_matchers: ['alertname="WorkerDown"']
    target_matchers: ['alertname=~"ConsumerLag|CheckpointOverdue"']
  - source_matchers: ['alertname="DependencyDown"']
    target_matchers:
      - alertname=~"ConsumerLag|CheckpointOverdue|TaskFailing|SourceDown|StaleFeed|BookWithoutOwner"
  - source_matchers: ['alertname=~"SourceDown|DependencyDown"']
    target_matchers: ['alertname=~"LowCoverage|LimitUnknown"']
  - source_matchers: ['alertname="StaleFeed"']
    target_matchers: ['alertname=~"LimitUnknown|LowCoverage"']
    equal: [book]
  - source_matchers: ['alertname="LimitViolated"']
    target_matchers: ['alertname="LimitWarning"']
    equal: [book, limit]
  - source_matchers: ['alertname="LossFarBeyondVar"']
    target_matchers: ['alertname=~"DayLossBeyondVar|AmberZone|RedZone"']
    equal: [book]
  - source_matchers: ['alertname="RedZone"']
    target_matchers: ['alertname="AmberZone"']
    equal: [book, horizon]
