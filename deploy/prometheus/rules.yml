# Written by `make deploy-files`. Edit deploy/alerts.py, not this file.
groups:
- name: tailwatch
  rules:
  - alert: LimitViolated
    expr: |-
      round(100 * max by (book, limit) (tailwatch_limit_utilization_ratio), 0.1)
      and max by (book, limit) (tailwatch_limit_state{state="violated"}) == 1
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.book }} violates {{ $labels.limit }}, at {{ printf "%.12g" $value }}% of the limit'
      runbook: docs/alerts.md#limitviolated
  - alert: LimitWarning
    expr: |-
      round(100 * max by (book, limit) (tailwatch_limit_utilization_ratio), 0.1)
      and max by (book, limit) (tailwatch_limit_state{state="warning"}) == 1
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.book }} is near {{ $labels.limit }}, at {{ printf "%.12g" $value }}% of the limit'
      runbook: docs/alerts.md#limitwarning
  - alert: LimitUnknown
    expr: max by (book, limit) (tailwatch_limit_state{state="unknown"}) == 1
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.book }} has no figure to hold against {{ $labels.limit }}'
      runbook: docs/alerts.md#limitunknown
  - alert: BookRestricted
    expr: max by (book, state) (tailwatch_book_trading{state!="active"}) == 1
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.book }} is {{ $labels.state }} until someone resumes it'
      runbook: docs/alerts.md#bookrestricted
  - alert: VarBreach
    expr: |-
      (max by (book, horizon, method, confidence) (last_over_time(tailwatch_breaches_total{confidence=~"0\\.99.*"}[5m]))
      - ((max by (book, horizon, method, confidence) (tailwatch_breaches_total{confidence=~"0\\.99.*"} offset 5m)
        or max by (book, horizon, method, confidence) (last_over_time(tailwatch_breaches_total{confidence=~"0\\.99.*"}[4d] offset 5m)))
        <= max by (book, horizon, method, confidence) (last_over_time(tailwatch_breaches_total{confidence=~"0\\.99.*"}[5m])))
      or max by (book, horizon, method, confidence) (last_over_time(tailwatch_breaches_total{confidence=~"0\\.99.*"}[5m]))) > 0
      and on (book, method) last_over_time(tailwatch_book_configured[5m])
    for: 0s
    labels:
      severity: info
    annotations:
      summary: '{{ $labels.book }} breached its {{ $labels.horizon }} {{ $labels.method }} VaR at {{ $labels.confidence }}; new breaches: {{ printf "%.12g" $value }}'
      runbook: docs/alerts.md#varbreach
  - alert: DayLossBeyondVar
    expr: |-
      round(max by (book, currency) (-tailwatch_pnl_today)
      > on (book) group_left () (1.5 * min by (book) (
        tailwatch_frozen_var{horizon="1d", confidence=~"0\\.99.*"}
        and on (book, method) last_over_time(tailwatch_book_configured[5m])) > 0))
    for: 0s
    keep_firing_for: 1h
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.book }} has lost {{ printf "%.12g" $value }} {{ $labels.currency }} today, over 1.5 times the day''s VaR'
      runbook: docs/alerts.md#daylossbeyondvar
  - alert: LossFarBeyondVar
    expr: |-
      round(max by (book, currency) (-tailwatch_pnl_today)
      > on (book) group_left () (3 * min by (book) (
        tailwatch_frozen_var{horizon="1d", confidence=~"0\\.99.*"}
        and on (book, method) last_over_time(tailwatch_book_configured[5m])) > 0))
    for: 0s
    keep_firing_for: 1h
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.book }} has lost {{ printf "%.12g" $value }} {{ $labels.currency }} today, over 3 times the day''s VaR'
      runbook: docs/alerts.md#lossfarbeyondvar
  - alert: RedZone
    expr: |-
      min by (book, horizon, method) (tailwatch_excess_breaches_p)
      * scalar(count(min by (book, horizon, method) (tailwatch_excess_breaches_p))) < 0.01
      and on (book, horizon, method) tailwatch_traffic_light_zone == 2
    for: 1m
    keep_firing_for: 1h
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.book }} has far too many breaches of its {{ $labels.horizon }} {{ $labels.method }} VaR: the model has failed'
      runbook: docs/alerts.md#redzone
  - alert: AmberZone
    expr: |-
      min by (book, horizon, method) (tailwatch_excess_breaches_p)
      * scalar(count(min by (book, horizon, method) (tailwatch_excess_breaches_p))) < 0.2
    for: 1m
    keep_firing_for: 1h
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.book }} has more breaches of its {{ $labels.horizon }} {{ $labels.method }} VaR than chance is likely to explain'
      runbook: docs/alerts.md#amberzone
  - alert: VolatilityJump
    expr: |-
      round(max by (symbol, bar) (tailwatch_volatility{model="ewma"})
      / (avg by (symbol, bar) (avg_over_time(tailwatch_volatility{model="ewma"}[1h] offset 5m)) > 0), 0.1) > 2
    for: 1m
    labels:
      severity: info
    annotations:
      summary: '{{ $labels.symbol }} has {{ printf "%.12g" $value }} times its recent {{ $labels.bar }} volatility'
      runbook: docs/alerts.md#volatilityjump
  - alert: TailShapeJump
    expr: |-
      round(max by (book, horizon, method) (tailwatch_tail_shape)
      - avg by (book, horizon, method) (avg_over_time(tailwatch_tail_shape[1h] offset 5m)), 0.01) > 0.15
    for: 1m
    labels:
      severity: info
    annotations:
      summary: '{{ $labels.book }} has a heavier {{ $labels.horizon }} {{ $labels.method }} tail: xi rose by {{ printf "%.12g" $value }}'
      runbook: docs/alerts.md#tailshapejump
  - alert: StaleFeed
    expr: |-
      round(max by (book) (tailwatch_book_price_age_seconds)) and max by (book) (tailwatch_book_status{status="stale"} == 1)
      or max by (book) (tailwatch_book_status{status="stale"} == 1) * NaN
    for: 15s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.book }} is stale: too much of it has no usable price. The oldest is {{ printf "%.12g" $value }} s old'
      runbook: docs/alerts.md#stalefeed
  - alert: SourceDown
    expr: max by (source) (tailwatch_source_up) == 0
    for: 30s
    labels:
      severity: critical
    annotations:
      summary: The source {{ $labels.source }} is not delivering
      runbook: docs/alerts.md#sourcedown
  - alert: PositionsDiffer
    expr: max by (source) (tailwatch_source_position_differences) > 0
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: 'Positions that differ from those at {{ $labels.source }}: {{ printf "%.12g" $value }}'
      runbook: docs/alerts.md#positionsdiffer
  - alert: LowCoverage
    expr: |-
      round(100 * (quantile_over_time(0.5, (min by (book) (tailwatch_book_coverage_ratio)
        and max by (book) (tailwatch_book_status{status="ok"} == 1))[10m:15s]) < 0.95), 0.1)
      and max by (book) (tailwatch_book_status{status="ok"} == 1)
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.book }} is ok, but only {{ printf "%.12g" $value }}% of it has a current price and a model'
      runbook: docs/alerts.md#lowcoverage
  - alert: PositionsNeedAttention
    expr: max by (book, reason) (tailwatch_book_estimated_positions{reason=~"unknown_terms|inferred_terms|no_price|fill_price|unadjusted|suspected_split|history_gap"})
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.book }} has positions estimated because of {{ $labels.reason }}: {{ printf "%.12g" $value }}'
      runbook: docs/alerts.md#positionsneedattention
  - alert: TicksRejected
    expr: |-
      (max by (reason) (last_over_time(tailwatch_ticks_rejected_total[5m]))
      - ((max by (reason) (tailwatch_ticks_rejected_total offset 5m)
        or max by (reason) (last_over_time(tailwatch_ticks_rejected_total[4d] offset 5m)))
        <= max by (reason) (last_over_time(tailwatch_ticks_rejected_total[5m])))
      or max by (reason) (last_over_time(tailwatch_ticks_rejected_total[5m]))) >= 10
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: 'Ticks rejected as {{ $labels.reason }}: {{ printf "%.12g" $value }}'
      runbook: docs/alerts.md#ticksrejected
  - alert: FillsRejected
    expr: |-
      (max by (reason) (last_over_time(tailwatch_fills_rejected_total{reason!="duplicate"}[5m]))
      - ((max by (reason) (tailwatch_fills_rejected_total{reason!="duplicate"} offset 5m)
        or max by (reason) (last_over_time(tailwatch_fills_rejected_total{reason!="duplicate"}[4d] offset 5m)))
        <= max by (reason) (last_over_time(tailwatch_fills_rejected_total{reason!="duplicate"}[5m])))
      or max by (reason) (last_over_time(tailwatch_fills_rejected_total{reason!="duplicate"}[5m]))) > 0
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: 'Fills rejected as {{ $labels.reason }}: {{ printf "%.12g" $value }}. Positions may be wrong'
      runbook: docs/alerts.md#fillsrejected
  - alert: InputLost
    expr: |-
      (max by (instance) (last_over_time(tailwatch_lost_messages_total[5m]))
      - ((max by (instance) (tailwatch_lost_messages_total offset 5m)
        or max by (instance) (last_over_time(tailwatch_lost_messages_total[4d] offset 5m)))
        <= max by (instance) (last_over_time(tailwatch_lost_messages_total[5m])))
      or max by (instance) (last_over_time(tailwatch_lost_messages_total[5m]))) > 0
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.instance }} found {{ printf "%.12g" $value }} messages lost unread. Positions may be wrong'
      runbook: docs/alerts.md#inputlost
  - alert: RedisLostWrites
    expr: |-
      (max by (instance) (last_over_time(tailwatch_redis_rollbacks_total[5m]))
      - ((max by (instance) (tailwatch_redis_rollbacks_total offset 5m)
        or max by (instance) (last_over_time(tailwatch_redis_rollbacks_total[4d] offset 5m)))
        <= max by (instance) (last_over_time(tailwatch_redis_rollbacks_total[5m])))
      or max by (instance) (last_over_time(tailwatch_redis_rollbacks_total[5m]))) > 0
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.instance }} found that Redis had lost its last writes; see the log'
      runbook: docs/alerts.md#redislostwrites
  - alert: RefitsFailing
    expr: |-
      (max by () (last_over_time(tailwatch_refit_failures_total[5m]))
      - ((max by () (tailwatch_refit_failures_total offset 5m)
        or max by () (last_over_time(tailwatch_refit_failures_total[4d] offset 5m)))
        <= max by () (last_over_time(tailwatch_refit_failures_total[5m])))
      or max by () (last_over_time(tailwatch_refit_failures_total[5m]))) >= 3
      > 0.1 * (max by () (last_over_time(tailwatch_refits_total[5m]))
      - ((max by () (tailwatch_refits_total offset 5m)
        or max by () (last_over_time(tailwatch_refits_total[4d] offset 5m)))
        <= max by () (last_over_time(tailwatch_refits_total[5m])))
      or max by () (last_over_time(tailwatch_refits_total[5m])))
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ printf "%.12g" $value }} refits failed, and left older fits in use'
      runbook: docs/alerts.md#refitsfailing
  - alert: ConsumerLag
    expr: max(tailwatch_consumer_lag_messages) > 500
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: The slowest worker is {{ printf "%.12g" $value }} messages behind
      runbook: docs/alerts.md#consumerlag
  - alert: DependencyDown
    expr: count by (dependency) (tailwatch_dependency_up == 0)
    for: 15s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.dependency }} does not answer; workers affected: {{ printf "%.12g" $value }}'
      runbook: docs/alerts.md#dependencydown
  - alert: TaskFailing
    expr: count by (task) (tailwatch_fault == 1)
    for: 15s
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.task }} is failing, and /readyz says why; workers affected: {{ printf "%.12g" $value }}'
      runbook: docs/alerts.md#taskfailing
  - alert: CheckpointOverdue
    expr: round(max(tailwatch_checkpoint_age_seconds)) > 120
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: No checkpoint has been written for {{ printf "%.12g" $value }} s
      runbook: docs/alerts.md#checkpointoverdue
  - alert: ConfigurationRefused
    expr: count(tailwatch_configuration_current == 0)
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: 'A change to the configuration is not in force; workers affected: {{ printf "%.12g" $value }}'
      runbook: docs/alerts.md#configurationrefused
  - alert: BookWithoutOwner
    expr: max by (book) (tailwatch_book_configured) unless on (book) tailwatch_book_status
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.book }} has no figures: no worker runs it'
      runbook: docs/alerts.md#bookwithoutowner
  - alert: WorkerDown
    expr: max by (instance) (up{job="tailwatch"}) == 0
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.instance }} cannot be scraped'
      runbook: docs/alerts.md#workerdown
  - alert: MonitorDown
    expr: absent(up{job="tailwatch"} == 1)
    for: 30s
    labels:
      severity: critical
    annotations:
      summary: No worker can be scraped, so no book is watched
      runbook: docs/alerts.md#monitordown
