import io
from typing import get_args

from rich.console import Console

from monitor.terminal.table import books_table, decision_table
from riskcore.limits.decisions import Decision
from riskcore.results import Estimate, EstimateReason, LimitFigure
from tests.support.fake_service import book, figure


def lines(*books):
    return printed(books_table(books))


def printed(table):
    console = Console(file=io.StringIO(), width=80)
    console.print(table)
    return [" ".join(line.split()) for line in console.file.getvalue().splitlines()]


def test_each_horizon_shows_the_first_method_nearest_to_99_percent():
    risk = [
        figure(horizon=horizon, method=method, confidence=level, var=base + 1000 * level)
        for horizon in ("1m", "1d")
        for method, base in (("garch", 0), ("evt", 1000))
        for level in (0.95, 0.995)
    ]
    assert lines(book(risk=risk))[1:] == [
        "equities ok 75,295 -412.50 1m 995.00 203.90 10/912",
        "1d 995.00 203.90 10/912",
        "garch at 99.5%, in USD, newest price 2013-10-09T19:59:59.900Z",
    ]


def test_missing_figures_are_dashes_and_the_reason_is_given():
    risk = [figure(var=None, cvar=None)]
    shown = lines(book(status="warming", reason="12 bars", value=None, pnl_today=None, risk=risk))
    assert shown[1] == "equities warming - - 1m - - 10/912"
    assert shown[-1] == "equities: 12 bars"


def test_names_stay_text():
    shown = lines(book("[/red]:smile:", reason="\x1b[2J[b]"))
    assert shown[-1] == "[/red]:smile:: ?[2J[b]"


def test_a_long_name_folds_and_no_number_is_cut():
    risk = [figure(var=999_999.0, cvar=123_456_789.0, breaches=10_000, observations=1_000_000)]
    shown = lines(book("q" * 64, status="warming", value=-9.87e11, pnl_today=-0.001234, risk=risk))
    assert shown[1].endswith("warming -987.00B -0.00123 1m 999,999 123.46M 10000/1000000")
    assert "".join(shown).count("q") == 64


def test_the_worst_limit_is_shown():
    limits = [
        LimitFigure("size", "gross", 99.0, 100.0, 0.99, "warning"),
        LimitFigure("daily_var", "var", 24_000.0, 25_000.0, 0.96, "violated"),
        LimitFigure("stop", "loss", None, 100.0, None, "unknown"),
    ]
    shown = lines(book(limits=limits), book("b", limits=limits[::2]))
    assert shown[-2:] == [
        "equities daily_var violated 24,000 25,000 96.0%",
        "b stop unknown - 100.00 -",
    ]


def test_long_names_leave_a_limits_numbers_whole():
    limit = LimitFigure("z" * 64, "gross", 123_456_789.0, 999_999.0, 123.457, "violated")
    shown = lines(book("q" * 64, limits=[limit]))
    assert any(line.endswith("violated 123.46M 999,999 12345.7%") for line in shown)


def test_a_doubtful_figure_is_called_so_only_if_it_is_shown():
    risk = [
        figure(horizon="1m", method="gev", doubtful=True),
        figure(horizon="1d", method="gev"),
        figure(horizon="1d", method="gpd", doubtful=True),
    ]
    doubts = [line for line in lines(book(risk=risk)) if "doubtful" in line]
    assert doubts == ["equities: the 1m figures of gev are doubtful"]


def test_a_fully_covered_book_prints_nothing_extra():
    assert len(lines(book(coverage=1.0))) == 3


def test_estimates_are_grouped_by_reason_and_capped():
    old = [Estimate(f"S{number}", "old_price") for number in range(500)]
    assert lines(book(coverage=0.99996, estimated=[*old, Estimate("[b]\x1b", "no_price")]))[3:] == [
        "equities: coverage 99.9%; these rest on estimates:",
        "never priced, so left out or guessed: [b]?",
        "old price, so marked at the last tick: S0, S1, S2, S3, S4 and 495 more",
    ]


def test_every_reason_has_a_line_of_its_own():
    estimated = [Estimate("A", reason) for reason in get_args(EstimateReason)]
    shown = lines(book(estimated=estimated))
    assert shown[3] == "equities: coverage unknown; these rest on estimates:"
    assert len(set(shown[4:])) == len(estimated)


def test_a_proxied_symbol_is_named_once_whatever_its_reason():
    estimated = [Estimate("NEW", "proxied"), Estimate("THIN", "old_price")]
    proxied = {"NEW": "SPY", "THIN": "IWM", "FX": "EUR"}
    assert lines(book(coverage=0.93, estimated=estimated, proxied=proxied))[3:] == [
        "equities: coverage 93%; these rest on estimates:",
        "old price, so marked at the last tick: THIN (proxy IWM)",
        "too few bars, so returns are borrowed: NEW (proxy SPY), FX (proxy EUR)",
    ]


def test_a_decision_shows_its_estimates_if_it_has_any():
    decision = Decision(decision="allow", reason="closes_position", message="closes", coverage=1.0)
    assert printed(decision_table(decision)) == ["allow (closes_position): closes"]
    decision.coverage, decision.estimated = 0.925, [Estimate("A", "fill_price")]
    assert printed(decision_table(decision))[1:] == [
        "Coverage after the trade 92.5%; these rest on estimates:",
        "no tick yet, so marked at the last fill: A",
    ]
