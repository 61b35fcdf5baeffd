"""The health dashboard: whether the models are calibrated, and the pipeline keeps up."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.dashboards.layout import BOOKS, FIGURE, Panel, chart, live, page, tiles

# For the metrics that only the headline has.
_ANY_METHOD = '{book=~"$book", horizon="$horizon", confidence="$confidence"}'
_EXCESS = 'tailwatch_excess_breaches_p{book=~"$book", horizon="$horizon"}'
_WORKING = [(None, "red"), (1, "green")]
_NONE_IS_RIGHT = [(None, "green"), (1, "orange")]


def health() -> Dashboard:
    rows = {
        "Models ($horizon, $method, $confidence)": _models(),
        "Pipeline": _pipeline(),
        "Sources": _sources(),
    }
    return page("tailwatch-health", "Tailwatch model and pipeline health", rows)


def _models() -> list[Panel]:
    zones = [(None, "green"), (1, "orange"), (2, "red")]
    words = ["Green", "Amber", "RED"]
    return [
        tiles(
            "VaR traffic light",
            "The zone of the breach count over the last 250 observations.",
            "none",
            {"{{book}}": _score("traffic_light_zone")},
            zones,
            words,
        ),
        tiles(
            "CVaR traffic light",
            "The zone of the CVaR test over the last 250 observations.",
            "none",
            {"{{book}}": _score("cvar_zone")},
            zones,
            words,
        ),
        tiles(
            "Traffic light on the history",
            "Today's positions, backtested on the history. It is no part of the live counts, "
            "follows only the book variable, and ends once the live count is as long.",
            "none",
            {"{{book}} {{horizon}}": _history("zone")},
            zones,
            words,
        ),
        tiles(
            "Breach rate on the history",
            "Breaches over periods in that backtest, at the confidence shown.",
            "percentunit",
            {"{{book}} {{confidence}}": f"{_history('breaches')} / {_history('observations')}"},
        ).decimals(1),
        chart(
            "Evidence against the headline",
            "The p-value of too many breaches, allowing for every confidence and a day's periods, "
            "as -log10. AmberZone and RedZone then allow for the number of books and horizons.",
            "none",
            {"{{book}}": f"-log10(clamp_min(min by (book) ({_EXCESS}), 1e-20))"},
        ),
        chart(
            "Interval around the headline VaR",
            "The ends of its 95% interval, in the book's currency.",
            "locale",
            {
                f"{{{{book}}}} {end}": live(f"tailwatch_var_interval_{end}{_ANY_METHOD}")
                for end in ("low", "high")
            },
        ),
        chart(
            "Breach rate",
            "Breaches over observations since the first start, and the rate that is expected.",
            "percentunit",
            {
                "{{book}}": f"{_score('breaches_total')} / ({_score('observations_total')} > 0)",
                "expected": "vector(1 - $confidence)",
            },
            width=8,
        ),
        chart(
            "P-values",
            "Kupiec tests the breach rate, and Christoffersen the breaches' independence, over "
            "the last 250 observations. The dashed line is 5%.",
            "percentunit",
            {
                "{{book}} Kupiec": _score("kupiec_p"),
                "{{book}} Christoffersen": _score("christoffersen_p"),
            },
            [(None, "transparent"), (0.05, "red")],
            width=8,
        ),
        chart(
            "CVaR test",
            "Z2 over the last 250 observations: 0 if CVaR is right, negative if it is too low.",
            "none",
            {"{{book}}": _score("z2")},
            width=8,
        ),
        chart(
            "Tail shape",
            "The shape xi from each method that fits a tail. Positive is heavy.",
            "none",
            {
                "{{book}} {{method}}": live(
                    'tailwatch_tail_shape{book=~"$book", horizon="$horizon"}', "book, method"
                )
            },
        ),
        chart(
            "Volatility",
            "GARCH volatility over one bar, for the 20 most volatile pairs of symbol and bar size.",
            "percentunit",
            {
                "{{symbol}} {{bar}}": (
                    'topk(20, max by (symbol, bar) (tailwatch_volatility{model="garch"}))'
                )
            },
        ),
    ]


def _pipeline() -> list[Panel]:
    charts = [
        (
            "Ticks and fills",
            "Ticks accepted and rejected each second, those outside market hours, and fills.",
            "cps",
            {
                "accepted": f"sum({_rate('ticks_total')})",
                "rejected": f"sum({_rate('ticks_rejected_total')})",
                "market closed": f"sum({_rate('ticks_market_closed_total')})",
                "fills": f"sum({_rate('fills_total')})",
            },
        ),
        (
            "Rejections",
            "Ticks and fills rejected each second, by reason.",
            "cps",
            {
                "tick {{reason}}": f"sum by (reason) ({_rate('ticks_rejected_total')})",
                "fill {{reason}}": f"sum by (reason) ({_rate('fills_rejected_total')})",
            },
        ),
        (
            "Age of prices",
            "Time since each worker's last tick, and the age of each book's oldest price.",
            "s",
            {
                "feed {{instance}}": "tailwatch_feed_age_seconds",
                "{{book}}": f"max by (book) (tailwatch_book_price_age_seconds{BOOKS})",
            },
        ),
        (
            "Oldest prices",
            "The age of each instrument's price, for the 20 oldest.",
            "s",
            {"{{symbol}}": "topk(20, max by (symbol) (tailwatch_price_age_seconds))"},
        ),
        (
            "Lost input",
            "Since each worker started: messages lost unread, and times that Redis lost writes.",
            "short",
            {
                "messages {{instance}}": "tailwatch_lost_messages_total",
                "rollbacks {{instance}}": "tailwatch_redis_rollbacks_total",
            },
        ),
        (
            "Consumer lag",
            "Messages logged but not yet processed.",
            "short",
            {"{{instance}}": "tailwatch_consumer_lag_messages"},
        ),
        (
            "Publish latency",
            "Time from a tick's arrival until its figures are published.",
            "s",
            {
                "median": _quantile(0.5, "publish_latency_seconds"),
                "99th percentile": _quantile(0.99, "publish_latency_seconds"),
            },
        ),
        (
            "Checkpoint age",
            "Time since the last checkpoint. A restart replays this much input.",
            "s",
            {"{{instance}}": "tailwatch_checkpoint_age_seconds"},
        ),
        (
            "Refits",
            "Model refits each second. One that fails leaves the last good fit in place.",
            "cps",
            {
                "all": f"sum({_rate('refits_total')})",
                "failed": f"sum({_rate('refit_failures_total')})",
            },
        ),
        (
            "Time spent refitting",
            "The share of each worker's time that goes on refits.",
            "percentunit",
            {"{{instance}}": _rate("refit_seconds_sum")},
        ),
    ]
    return [
        tiles(
            "Workers",
            "Whether each worker answers Prometheus and is ready.",
            "none",
            {"{{instance}}": 'up{job="tailwatch"} + tailwatch_ready or up{job="tailwatch"}'},
            [(None, "red"), (1, "orange"), (2, "green")],
            ["DOWN", "Not ready", "Ready"],
            width=6,
        ),
        tiles(
            "Dependencies",
            "Whether Redis and Kafka answer every worker.",
            "none",
            {"{{dependency}}": "min by (dependency) (tailwatch_dependency_up)"},
            _WORKING,
            ["DOWN", "Up"],
            width=6,
        ),
        tiles(
            "Failing tasks",
            "How many background tasks have a lasting fault. /readyz says why.",
            "none",
            {"{{instance}}": "sum by (instance) (tailwatch_fault)"},
            [(None, "green"), (1, "red")],
            width=6,
        ),
        tiles(
            "Configuration",
            "Not applied while a change to the file is refused, or waits for a restart.",
            "none",
            {"{{instance}}": "tailwatch_configuration_current"},
            _WORKING,
            ["NOT APPLIED", "Current"],
            width=6,
        ),
        *(chart(*each) for each in charts),
    ]


def _sources() -> list[Panel]:
    return [
        tiles(
            "Sources",
            "Whether each source delivers.",
            "none",
            {"{{source}}": "max by (source) (tailwatch_source_up)"},
            _WORKING,
            ["DOWN", "Up"],
            width=8,
        ),
        tiles(
            "Position differences",
            "How many of a venue's positions are not its book's. tailwatch status lists them.",
            "none",
            {"{{source}}": "max by (source) (tailwatch_source_position_differences)"},
            _NONE_IS_RIGHT,
            width=8,
        ),
        tiles(
            "Unknown symbols",
            "How many needed symbols each source lacks. tailwatch status lists them.",
            "none",
            {"{{source}}": "max by (source) (tailwatch_source_unknown_symbols)"},
            _NONE_IS_RIGHT,
            width=8,
        ),
        chart(
            "Records from sources",
            "Ticks and fills that each source logs each second, and records that it rejects.",
            "cps",
            {
                f"{{{{source}}}} {kind}": f"sum by (source) ({_rate(f'source_{kind}_total')})"
                for kind in ("ticks", "fills", "rejected")
            },
        ),
        chart(
            "Reconnections",
            "Times that each source has lost its connection or failed to get one, since it began.",
            "short",
            {"{{source}}": "max by (source) (tailwatch_source_reconnections_total)"},
        ),
    ]


def _history(name: str) -> str:
    return f"max by (book, horizon, confidence) (tailwatch_history_{name}{BOOKS})"


def _score(name: str) -> str:
    return f"max by (book) (tailwatch_{name}{FIGURE})"


def _rate(name: str) -> str:
    return f"rate(tailwatch_{name}[$__rate_interval])"


def _quantile(level: float, histogram: str) -> str:
    return f"histogram_quantile({level}, sum by (le) ({_rate(f'{histogram}_bucket')}))"
