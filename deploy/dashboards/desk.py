"""The desk dashboard: what each book stands to lose, and how near it is to its limits."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.dashboards.layout import BOOKS, FIGURE, Panel, chart, live, page, tiles
from riskcore.books.trading import TRADING_STATES

_MONEY = "locale"  # books differ in currency, so the legend names it
_BOOK = "{{book}} ({{currency}})"
_EVERY_METHOD = '{book=~"$book", horizon="$horizon", confidence="$confidence"}'
_PNL = live(f"tailwatch_pnl_today{BOOKS}", "book, currency")
_LIMIT_USE = {
    "{{book}} {{limit}}": live(f"tailwatch_limit_utilization_ratio{BOOKS}", "book, limit")
}
# Shown for a stale book too, since it says how much of the book is affected.
_COVERAGE = {"{{book}}": f"min by (book) (tailwatch_book_coverage_ratio{BOOKS})"}
_COVERED = "The share of gross exposure with a current price, and a model or a proxy."
# A book with no estimates has no series, which must not look like a book with no worker.
_ESTIMATED = (
    f"max by (book, reason) (tailwatch_book_estimated_positions{BOOKS}) or on (book) "
    f'label_replace(0 * group by (book) (tailwatch_book_status{BOOKS}), "reason", "none", "", "")'
)


def desk() -> Dashboard:
    rows = {"Now": _now(), "Over time": _over_time(), "Greeks": _greeks()}
    return page("tailwatch-desk", "Tailwatch desk", rows)


def _now() -> list[Panel]:
    status = _code("tailwatch_book_status", "status", ("ok", "warming", "stale"), "book")
    states = ("ok", "warning", "violated", "unknown")
    return [
        tiles(
            "Status",
            "A book that is stale, or that no worker owns, shows no P&L, risk or limit use.",
            "none",
            {"{{book}}": f"{status} or 3 * group by (book) (tailwatch_book_configured{BOOKS})"},
            [(None, "green"), (1, "orange"), (2, "red")],
            ["OK", "Warming", "STALE", "NO OWNER"],
        ),
        tiles(
            "Trading",
            "The strictest of the book's own state and its parents'.",
            "none",
            {"{{book}}": _code("tailwatch_book_trading", "state", TRADING_STATES, "book")},
            [(None, "green"), (1, "orange"), (2, "red")],
            ["Active", "Reduce only", "HALTED"],
        ),
        tiles("P&L today", "Profit since the day began.", _MONEY, {_BOOK: _PNL}, width=24).decimals(
            0
        ),
        tiles(
            "VaR ($horizon, $method, $confidence)",
            "Value at risk, as a positive loss.",
            _MONEY,
            {_BOOK: _money(f"tailwatch_var{FIGURE}")},
        ).decimals(0),
        tiles(
            "CVaR ($horizon, $method, $confidence)",
            "The expected loss beyond VaR.",
            _MONEY,
            {_BOOK: _money(f"tailwatch_cvar{FIGURE}")},
        ).decimals(0),
        tiles(
            "Coverage",
            f"{_COVERED} The rest is estimated, even in a book that is OK.",
            "percentunit",
            _COVERAGE,
            [(None, "orange"), (0.95, "green")],
        ).decimals(1),
        tiles(
            "Estimated positions",
            "How many rest on an estimate, by reason. The desk page names them.",
            "none",
            {"{{book}} {{reason}}": _ESTIMATED},
            [(None, "green"), (1, "orange")],
        ).decimals(0),
        tiles(
            "Doubtful figures ($horizon, $method, $confidence)",
            "Doubtful where the method is outside the range where it holds, or prices are suspect.",
            "none",
            {
                "{{book}}": f"max by (book) (tailwatch_var_doubtful{FIGURE}) "
                f"or 0 * max by (book) (tailwatch_var{FIGURE})"
            },
            [(None, "green"), (1, "orange")],
            ["No doubt", "DOUBTFUL"],
            width=8,
        ),
        tiles(
            "Expiring positions",
            "How many expire within a week. The desk page names them.",
            "none",
            {"{{book}}": f"max by (book) (tailwatch_book_expiring_positions{BOOKS})"},
            [(None, "green"), (1, "orange")],
            width=8,
        ).decimals(0),
        tiles(
            "Market",
            "Whether the market of any of the book's instruments is open.",
            "none",
            {"{{book}}": f"max by (book) (tailwatch_book_market_open{BOOKS})"},
            words=["Closed", "Open"],
            width=8,
        ),
        tiles(
            "Limit states",
            "The state of each limit, as the monitor holds it.",
            "none",
            {"{{book}} {{limit}}": _code("tailwatch_limit_state", "state", states, "book, limit")},
            [(None, "green"), (1, "orange"), (2, "red")],
            ["OK", "Warning", "VIOLATED", "UNKNOWN"],
            width=24,
        ),
    ]


def _over_time() -> list[Panel]:
    return [
        chart(
            "VaR and CVaR ($horizon, $method, $confidence)",
            "Live figures, as positive losses.",
            _MONEY,
            {
                f"VaR {_BOOK}": _money(f"tailwatch_var{FIGURE}"),
                f"CVaR {_BOOK}": _money(f"tailwatch_cvar{FIGURE}"),
            },
        ),
        chart("P&L today", "Profit since the day began.", _MONEY, {_BOOK: _PNL}),
        chart(
            "Limit use",
            "Each limit's figure over its maximum. The dashed line is the maximum.",
            "percentunit",
            _LIMIT_USE,
            [(None, "transparent"), (1, "red")],
        ),
        chart(
            "VaR by method ($horizon, $confidence)",
            "The methods side by side. Choose one book to compare them.",
            _MONEY,
            {f"{_BOOK} {{{{method}}}}": _money(f"tailwatch_var{_EVERY_METHOD}", "book, method")},
        ),
        chart(
            "Breaches so far ($horizon, $method, $confidence)",
            "Each step is a loss beyond the VaR that was frozen when its period opened.",
            "none",
            {"{{book}}": f"max by (book) (tailwatch_breaches_total{FIGURE})"},
        ).decimals(0),
        chart(
            "Net value",
            "The net market value of each book.",
            _MONEY,
            {_BOOK: live(f"tailwatch_book_value{BOOKS}", "book, currency")},
        ),
        chart(
            "Coverage",
            f"{_COVERED} The dashed line is that of the LowCoverage alert.",
            "percentunit",
            _COVERAGE,
            [(None, "transparent"), (0.95, "orange")],
        ),
        chart(
            "Frozen VaR ($horizon, $method, $confidence)",
            "The VaR that the running period's loss is judged against.",
            _MONEY,
            {_BOOK: _money(f"tailwatch_frozen_var{FIGURE}")},
        ),
    ]


def _greeks() -> list[Panel]:
    meanings = {
        "delta": "Net exposure, in money. A rise of 1% gains a hundredth of it.",
        "gamma": "What a rise of 1% adds to the delta.",
        "vega": "The gain if implied volatility rises by one point.",
        "theta": "The gain as a calendar day passes.",
    }
    return [
        chart(
            greek.capitalize(),
            meaning,
            _MONEY,
            {_BOOK: live(f"tailwatch_book_{greek}{BOOKS}", "book, currency")},
        )
        for greek, meaning in meanings.items()
    ]


def _money(series: str, by: str = "book") -> str:
    currency = "group by (book, currency) (tailwatch_book_value)"
    return f"{live(series, by)} * on (book) group_left (currency) {currency}"


def _code(metric: str, label: str, states: tuple[str, ...], by: str) -> str:
    """The position in `states` of the one whose series is 1."""
    terms = (
        f'{code} * ({metric}{{book=~"$book", {label}="{state}"}} == 1)'
        for code, state in enumerate(states)
    )
    return f"max by ({by}) ({' or '.join(terms)})"
