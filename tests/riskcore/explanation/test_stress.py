import numpy as np
import pytest
from scipy.stats import norm

from monitor.config import load_config
from monitor.errors import InputError
from riskcore.books.stress_settings import StressSettings
from riskcore.errors import UnanswerableError
from riskcore.explanation.stress import stress, stress_report
from riskcore.times import DAY, format_instant
from tests.support.explained_books import PRICES, TODAY, A, B, C, D, E, warm_run
from tests.support.markets import OPEN

TESTS = {
    "crash": StressSettings(shocks={"A": -0.1}, default=-0.2),
    "typo": StressSettings(shocks={"AA": -0.1}),
}


@pytest.fixture(scope="module")
def engine():
    return warm_run(stress=TESTS, horizons=("1d", "5d")).engine


def losses(result):
    return {each.symbol: each.loss for each in result.positions}


def test_the_default_spares_exchange_rates_and_a_shocked_one_compounds(engine):
    view = engine.view()
    assert losses(stress(view, "foreign", "crash")) == pytest.approx(
        {"A": 10 * A, "D": 0.2 * 4 * D * E}
    )
    both = stress(view, "foreign", StressSettings(shocks={"D": -0.2, "E": -0.1}))
    assert (both.loss, -both.pnl) == pytest.approx([0.28 * 4 * D * E] * 2)
    assert stress(view, "money", "crash").loss == pytest.approx(2000)


def test_an_option_is_revalued_in_full(engine):
    def call(spot):
        spread = 0.16 * np.sqrt(30 / 365)
        d1 = np.log(spot / A) / spread + spread / 2
        return spot * norm.cdf(d1) - A * norm.cdf(d1 - spread)

    result = stress(engine.view(), "options", StressSettings(shocks={"A": 0.15}))
    assert losses(result)["call"] == pytest.approx(1000 * (call(1.15 * A) - call(A)))
    assert result.positions[0].symbol == "call"


@pytest.mark.parametrize(
    ("test", "reason"),
    [
        ("typo", "unknown_symbol"),
        ("absent", "unknown_stress"),
        (StressSettings(shocks={"call": 0.1}), "bad_shock"),
        (StressSettings(shocks={"E": -1}), "bad_shock"),
    ],
)
def test_a_test_that_cannot_be_run_is_an_error(engine, test, reason):
    with pytest.raises(UnanswerableError) as error:
        stress(engine.view(), "foreign", test)
    assert error.value.reason == reason


@pytest.mark.parametrize("bars", [1, 5])
def test_the_worst_periods_are_real_ones_that_do_not_overlap(engine, bars):
    prices = PRICES[-501:, :3]
    past = (1 - prices[bars:] / prices[:-bars]) @ [300 * A, -100 * B, 200 * C]
    worst = stress_report(engine.view(), "stocks", f"{bars}d", 20).worst
    start = OPEN + (101 + past.argmax()) * DAY
    assert (worst[0].timestamp, worst[0].end) == tuple(
        format_instant(time) for time in (start, start + bars * DAY)
    )
    assert worst[0].loss == pytest.approx(past.max())
    times = [time for pair in sorted((each.timestamp, each.end) for each in worst) for time in pair]
    assert (len(worst), times) == (20, sorted(times))


def test_shocks_work_while_models_warm_up_and_one_bad_test_spoils_no_other():
    engine = warm_run({"book": {"A": 10}, "empty": {}}, PRICES[-3:], stress=TESTS).engine
    report = stress_report(engine.view(), "book")
    assert (report.status, report.worst) == ("warming", None)
    crash, typo = report.tests
    assert (crash.loss, typo.loss, typo.error) == (pytest.approx(A), None, "unknown_symbol")
    assert stress(engine.view(TODAY), "book", "crash").status == "stale"
    empty = stress_report(engine.view(), "empty")
    assert (empty.tests[0].loss, empty.worst) == (0, [])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shocks = { SPY = -10 }", "stress.crash.shocks.SPY is -10; write a return"),
        ("default = nan", "stress.crash.default is nan"),
        ("", "stress.crash.shocks is empty"),
        ("shock = { SPY = -0.1 }", "did you mean shocks?"),
    ],
)
def test_a_bad_configured_test_is_named(tmp_path, line, message):
    (tmp_path / "desk.toml").write_text(f"[books.desk]\n[stress.crash]\n{line}")
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "desk.toml")
