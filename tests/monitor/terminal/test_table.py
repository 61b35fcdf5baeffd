import io

from rich.console import Console

from monitor.terminal.table import books_table
from riskcore.results import LimitFigure
from tests.support.fake_service import book, figure


def lines(*books):
    console = Console(file=io.StringIO(), width=80)
    console.print(books_table(books))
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


def test_the_worst_limit_and_proxied_symbols_are_shown():
    limits = [
        LimitFigure("size", "gross", 99.0, 100.0, 0.99, "warning"),
        LimitFigure("daily_var", "var", 24_000.0, 25_000.0, 0.96, "violated"),
        LimitFigure("stop", "loss", None, 100.0, None, "unknown"),
    ]
    shown = lines(book(limits=limits, proxied={"NEW": "SPY"}), book("b", limits=limits[::2]))
    assert shown[-3:] == [
        "equities daily_var violated 24,000 25,000 96.0%",
        "b stop unknown - 100.00 -",
        "equities: NEW borrows the returns of SPY",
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
