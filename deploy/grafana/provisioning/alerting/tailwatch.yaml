# Written by `make deploy-files`. Edit the Python in deploy/, not this file.
apiVersion: 1
groups:
- folder: Tailwatch
  interval: 10s
  name: tailwatch
  orgId: 1
  rules:
  - annotations:
      runbook: docs/alerts.md#limitviolated
      summary: '{{ $labels.book }} violates {{ $labels.limit }}, at {{ printf "%.12g" $values.A.Value
        }}% of the limit'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: 'round(100 * max by (book, limit) (tailwatch_limit_utilization_ratio), 0.1)

          and max by (book, limit) (tailwatch_limit_state{state="violated"}) == 1'
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: critical
    noDataState: OK
    title: LimitViolated
    uid: LimitViolated
  - annotations:
      runbook: docs/alerts.md#limitwarning
      summary: '{{ $labels.book }} is near {{ $labels.limit }}, at {{ printf "%.12g" $values.A.Value }}%
        of the limit'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: 'round(100 * max by (book, limit) (tailwatch_limit_utilization_ratio), 0.1)

          and max by (book, limit) (tailwatch_limit_state{state="warning"}) == 1'
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    noDataState: OK
    title: LimitWarning
    uid: LimitWarning
  - annotations:
      runbook: docs/alerts.md#limitunknown
      summary: '{{ $labels.book }} has no figure to hold against {{ $labels.limit }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: max by (book, limit) (tailwatch_limit_state{state="unknown"}) == 1
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 2m
    labels:
      severity: warning
    noDataState: OK
    title: LimitUnknown
    uid: LimitUnknown
  - annotations:
      runbook: docs/alerts.md#bookrestricted
      summary: '{{ $labels.book }} is {{ $labels.state }} until someone resumes it'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: max by (book, state) (tailwatch_book_trading{state!="active"}) == 1
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: critical
    noDataState: OK
    title: BookRestricted
    uid: BookRestricted
  - annotations:
      runbook: docs/alerts.md#varbreach
      summary: '{{ $labels.book }} breached its {{ $labels.horizon }} {{ $labels.method }} VaR at {{ $labels.confidence
        }}; new breaches: {{ printf "%.12g" $values.A.Value }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "(max by (book, horizon, method, confidence) (last_over_time(tailwatch_breaches_total{confidence=~\"\
          0\\\\.99.*\"}[5m]))\n- ((max by (book, horizon, method, confidence) (tailwatch_breaches_total{confidence=~\"\
          0\\\\.99.*\"} offset 5m)\n  or max by (book, horizon, method, confidence) (last_over_time(tailwatch_breaches_total{confidence=~\"\
          0\\\\.99.*\"}[4d] offset 5m)))\n  <= max by (book, horizon, method, confidence) (last_over_time(tailwatch_breaches_total{confidence=~\"\
          0\\\\.99.*\"}[5m])))\nor max by (book, horizon, method, confidence) (last_over_time(tailwatch_breaches_total{confidence=~\"\
          0\\\\.99.*\"}[5m]))) > 0\nand on (book, method) last_over_time(tailwatch_book_configured[5m])"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: info
    noDataState: OK
    title: VarBreach
    uid: VarBreach
  - annotations:
      runbook: docs/alerts.md#daylossbeyondvar
      summary: '{{ $labels.book }} has lost {{ printf "%.12g" $values.A.Value }} {{ $labels.currency }}
        today, over 1.5 times the day''s VaR'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "round(max by (book, currency) (-tailwatch_pnl_today)\n> on (book) group_left () (1.5 *\
          \ min by (book) (\n  tailwatch_frozen_var{horizon=\"1d\", confidence=~\"0\\\\.99.*\"}\n  and\
          \ on (book, method) last_over_time(tailwatch_book_configured[5m])) > 0))"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    noDataState: OK
    title: DayLossBeyondVar
    uid: DayLossBeyondVar
  - annotations:
      runbook: docs/alerts.md#lossfarbeyondvar
      summary: '{{ $labels.book }} has lost {{ printf "%.12g" $values.A.Value }} {{ $labels.currency }}
        today, over 3 times the day''s VaR'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "round(max by (book, currency) (-tailwatch_pnl_today)\n> on (book) group_left () (3 * min\
          \ by (book) (\n  tailwatch_frozen_var{horizon=\"1d\", confidence=~\"0\\\\.99.*\"}\n  and on\
          \ (book, method) last_over_time(tailwatch_book_configured[5m])) > 0))"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: critical
    noDataState: OK
    title: LossFarBeyondVar
    uid: LossFarBeyondVar
  - annotations:
      runbook: docs/alerts.md#redzone
      summary: '{{ $labels.book }} has far too many breaches of its {{ $labels.horizon }} {{ $labels.method
        }} VaR: the model has failed'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: 'min by (book, horizon, method) (tailwatch_excess_breaches_p)

          * scalar(count(min by (book, horizon, method) (tailwatch_excess_breaches_p))) < 0.01

          and on (book, horizon, method) tailwatch_traffic_light_zone == 2'
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: critical
    noDataState: OK
    title: RedZone
    uid: RedZone
  - annotations:
      runbook: docs/alerts.md#amberzone
      summary: '{{ $labels.book }} has more breaches of its {{ $labels.horizon }} {{ $labels.method }}
        VaR than chance is likely to explain'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: 'min by (book, horizon, method) (tailwatch_excess_breaches_p)

          * scalar(count(min by (book, horizon, method) (tailwatch_excess_breaches_p))) < 0.2'
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: warning
    noDataState: OK
    title: AmberZone
    uid: AmberZone
  - annotations:
      runbook: docs/alerts.md#volatilityjump
      summary: '{{ $labels.symbol }} has {{ printf "%.12g" $values.A.Value }} times its recent {{ $labels.bar
        }} volatility'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: 'round(max by (symbol, bar) (tailwatch_volatility{model="ewma"})

          / (avg by (symbol, bar) (avg_over_time(tailwatch_volatility{model="ewma"}[1h] offset 5m)) >
          0), 0.1) > 2'
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: info
    noDataState: OK
    title: VolatilityJump
    uid: VolatilityJump
  - annotations:
      runbook: docs/alerts.md#tailshapejump
      summary: '{{ $labels.book }} has a heavier {{ $labels.horizon }} {{ $labels.method }} tail: xi rose
        by {{ printf "%.12g" $values.A.Value }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: 'round(max by (book, horizon, method) (tailwatch_tail_shape)

          - avg by (book, horizon, method) (avg_over_time(tailwatch_tail_shape[1h] offset 5m)), 0.01)
          > 0.15'
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: info
    noDataState: OK
    title: TailShapeJump
    uid: TailShapeJump
  - annotations:
      runbook: docs/alerts.md#stalefeed
      summary: '{{ $labels.book }} is stale: too much of it has no usable price. The oldest is {{ printf
        "%.12g" $values.A.Value }} s old'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: 'round(max by (book) (tailwatch_book_price_age_seconds)) and max by (book) (tailwatch_book_status{status="stale"}
          == 1)

          or max by (book) (tailwatch_book_status{status="stale"} == 1) * NaN'
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 15s
    labels:
      severity: critical
    noDataState: OK
    title: StaleFeed
    uid: StaleFeed
  - annotations:
      runbook: docs/alerts.md#sourcedown
      summary: The source {{ $labels.source }} is not delivering
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: max by (source) (tailwatch_source_up) == 0
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 30s
    labels:
      severity: critical
    noDataState: OK
    title: SourceDown
    uid: SourceDown
  - annotations:
      runbook: docs/alerts.md#positionsdiffer
      summary: 'Positions that differ from those at {{ $labels.source }}: {{ printf "%.12g" $values.A.Value
        }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: max by (source) (tailwatch_source_position_differences) > 0
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: warning
    noDataState: OK
    title: PositionsDiffer
    uid: PositionsDiffer
  - annotations:
      runbook: docs/alerts.md#lowcoverage
      summary: '{{ $labels.book }} is ok, but only {{ printf "%.12g" $values.A.Value }}% of it has a current
        price and a model'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "round(100 * (quantile_over_time(0.5, (min by (book) (tailwatch_book_coverage_ratio)\n \
          \ and max by (book) (tailwatch_book_status{status=\"ok\"} == 1))[10m:15s]) < 0.95), 0.1)\nand\
          \ max by (book) (tailwatch_book_status{status=\"ok\"} == 1)"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 5m
    labels:
      severity: warning
    noDataState: OK
    title: LowCoverage
    uid: LowCoverage
  - annotations:
      runbook: docs/alerts.md#positionsneedattention
      summary: '{{ $labels.book }} has positions estimated because of {{ $labels.reason }}: {{ printf
        "%.12g" $values.A.Value }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: max by (book, reason) (tailwatch_book_estimated_positions{reason=~"unknown_terms|inferred_terms|no_price|fill_price|unadjusted|suspected_split|history_gap"})
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 10m
    labels:
      severity: warning
    noDataState: OK
    title: PositionsNeedAttention
    uid: PositionsNeedAttention
  - annotations:
      runbook: docs/alerts.md#ticksrejected
      summary: 'Ticks rejected as {{ $labels.reason }}: {{ printf "%.12g" $values.A.Value }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "(max by (reason) (last_over_time(tailwatch_ticks_rejected_total[5m]))\n- ((max by (reason)\
          \ (tailwatch_ticks_rejected_total offset 5m)\n  or max by (reason) (last_over_time(tailwatch_ticks_rejected_total[4d]\
          \ offset 5m)))\n  <= max by (reason) (last_over_time(tailwatch_ticks_rejected_total[5m])))\n\
          or max by (reason) (last_over_time(tailwatch_ticks_rejected_total[5m]))) >= 10"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    noDataState: OK
    title: TicksRejected
    uid: TicksRejected
  - annotations:
      runbook: docs/alerts.md#fillsrejected
      summary: 'Fills rejected as {{ $labels.reason }}: {{ printf "%.12g" $values.A.Value }}. Positions
        may be wrong'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "(max by (reason) (last_over_time(tailwatch_fills_rejected_total{reason!=\"duplicate\"}[5m]))\n\
          - ((max by (reason) (tailwatch_fills_rejected_total{reason!=\"duplicate\"} offset 5m)\n  or\
          \ max by (reason) (last_over_time(tailwatch_fills_rejected_total{reason!=\"duplicate\"}[4d]\
          \ offset 5m)))\n  <= max by (reason) (last_over_time(tailwatch_fills_rejected_total{reason!=\"\
          duplicate\"}[5m])))\nor max by (reason) (last_over_time(tailwatch_fills_rejected_total{reason!=\"\
          duplicate\"}[5m]))) > 0"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: critical
    noDataState: OK
    title: FillsRejected
    uid: FillsRejected
  - annotations:
      runbook: docs/alerts.md#inputlost
      summary: '{{ $labels.instance }} found {{ printf "%.12g" $values.A.Value }} messages lost unread.
        Positions may be wrong'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "(max by (instance) (last_over_time(tailwatch_lost_messages_total[5m]))\n- ((max by (instance)\
          \ (tailwatch_lost_messages_total offset 5m)\n  or max by (instance) (last_over_time(tailwatch_lost_messages_total[4d]\
          \ offset 5m)))\n  <= max by (instance) (last_over_time(tailwatch_lost_messages_total[5m])))\n\
          or max by (instance) (last_over_time(tailwatch_lost_messages_total[5m]))) > 0"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: critical
    noDataState: OK
    title: InputLost
    uid: InputLost
  - annotations:
      runbook: docs/alerts.md#redislostwrites
      summary: '{{ $labels.instance }} found that Redis had lost its last writes; see the log'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "(max by (instance) (last_over_time(tailwatch_redis_rollbacks_total[5m]))\n- ((max by (instance)\
          \ (tailwatch_redis_rollbacks_total offset 5m)\n  or max by (instance) (last_over_time(tailwatch_redis_rollbacks_total[4d]\
          \ offset 5m)))\n  <= max by (instance) (last_over_time(tailwatch_redis_rollbacks_total[5m])))\n\
          or max by (instance) (last_over_time(tailwatch_redis_rollbacks_total[5m]))) > 0"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: critical
    noDataState: OK
    title: RedisLostWrites
    uid: RedisLostWrites
  - annotations:
      runbook: docs/alerts.md#refitsfailing
      summary: '{{ printf "%.12g" $values.A.Value }} refits failed, and left older fits in use'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: "(max by () (last_over_time(tailwatch_refit_failures_total[5m]))\n- ((max by () (tailwatch_refit_failures_total\
          \ offset 5m)\n  or max by () (last_over_time(tailwatch_refit_failures_total[4d] offset 5m)))\n\
          \  <= max by () (last_over_time(tailwatch_refit_failures_total[5m])))\nor max by () (last_over_time(tailwatch_refit_failures_total[5m])))\
          \ >= 3\n> 0.1 * (max by () (last_over_time(tailwatch_refits_total[5m]))\n- ((max by () (tailwatch_refits_total\
          \ offset 5m)\n  or max by () (last_over_time(tailwatch_refits_total[4d] offset 5m)))\n  <= max\
          \ by () (last_over_time(tailwatch_refits_total[5m])))\nor max by () (last_over_time(tailwatch_refits_total[5m])))"
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 0s
    labels:
      severity: warning
    noDataState: OK
    title: RefitsFailing
    uid: RefitsFailing
  - annotations:
      runbook: docs/alerts.md#consumerlag
      summary: The slowest worker is {{ printf "%.12g" $values.A.Value }} messages behind
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: max(tailwatch_consumer_lag_messages) > 500
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: warning
    noDataState: OK
    title: ConsumerLag
    uid: ConsumerLag
  - annotations:
      runbook: docs/alerts.md#dependencydown
      summary: '{{ $labels.dependency }} does not answer; workers affected: {{ printf "%.12g" $values.A.Value
        }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: count by (dependency) (tailwatch_dependency_up == 0)
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 15s
    labels:
      severity: critical
    noDataState: OK
    title: DependencyDown
    uid: DependencyDown
  - annotations:
      runbook: docs/alerts.md#taskfailing
      summary: '{{ $labels.task }} is failing, and /readyz says why; workers affected: {{ printf "%.12g"
        $values.A.Value }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: count by (task) (tailwatch_fault == 1)
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 15s
    labels:
      severity: critical
    noDataState: OK
    title: TaskFailing
    uid: TaskFailing
  - annotations:
      runbook: docs/alerts.md#checkpointoverdue
      summary: No checkpoint has been written for {{ printf "%.12g" $values.A.Value }} s
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: round(max(tailwatch_checkpoint_age_seconds)) > 120
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: warning
    noDataState: OK
    title: CheckpointOverdue
    uid: CheckpointOverdue
  - annotations:
      runbook: docs/alerts.md#configurationrefused
      summary: 'A change to the configuration is not in force; workers affected: {{ printf "%.12g" $values.A.Value
        }}'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: count(tailwatch_configuration_current == 0)
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: warning
    noDataState: OK
    title: ConfigurationRefused
    uid: ConfigurationRefused
  - annotations:
      runbook: docs/alerts.md#bookwithoutowner
      summary: '{{ $labels.book }} has no figures: no worker runs it'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: max by (book) (tailwatch_book_configured) unless on (book) tailwatch_book_status
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: critical
    noDataState: OK
    title: BookWithoutOwner
    uid: BookWithoutOwner
  - annotations:
      runbook: docs/alerts.md#workerdown
      summary: '{{ $labels.instance }} cannot be scraped'
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: max by (instance) (up{job="tailwatch"}) == 0
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 1m
    labels:
      severity: warning
    noDataState: OK
    title: WorkerDown
    uid: WorkerDown
  - annotations:
      runbook: docs/alerts.md#monitordown
      summary: No worker can be scraped, so no book is watched
    condition: B
    data:
    - datasourceUid: tailwatch-prometheus
      model:
        expr: absent(up{job="tailwatch"} == 1)
        instant: true
        range: false
        refId: A
      refId: A
      relativeTimeRange:
        from: 600
        to: 0
    - datasourceUid: __expr__
      model:
        expression: is_number($A) || is_nan($A) || is_inf($A)
        refId: B
        type: math
      refId: B
    execErrState: Error
    for: 30s
    labels:
      severity: critical
    noDataState: OK
    title: MonitorDown
    uid: MonitorDown
