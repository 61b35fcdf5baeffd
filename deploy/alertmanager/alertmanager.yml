route:
  receiver: desk
  # A crash or a dead feed hits many books at once, and one message lists them all.
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: ['severity="critical"']
      group_wait: 5s
      group_interval: 30s
      repeat_interval: 1h

receivers:
  # Nobody is told until this receiver has a destination. See docs/alerts.md#receiver.
  - name: desk
    # webhook_configs:
    #   - url: https://chat.example.com/hooks/risk

# A cause mutes its symptoms. Nothing mutes a violation, a breach or a stale book.
inhibit_rules:
  - source_matchers: ['alertname="MonitorDown"']
    target_matchers: ['alertname="WorkerDown"']
  - source_matchers: ['alertname="DependencyDown"']
    target_matchers: ['alertname=~"ConsumerLag|CheckpointOverdue|TaskFailing"']
  - source_matchers: ['alertname="StaleFeed"']
    target_matchers: ['alertname="LimitUnknown"']
    equal: [book]
  - source_matchers: ['alertname="LimitViolated"']
    target_matchers: ['alertname="LimitWarning"']
    equal: [book, limit]
  - source_matchers: ['alertname="RedZone"']
    target_matchers: ['alertname="AmberZone"']
    equal: [book, horizon]
