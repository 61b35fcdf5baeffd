import msgspec
import numpy as np
import pytest

from monitor.config import load_config
from monitor.errors import InputError
from monitor.sources.history import read_history
from monitor.sources.simulated_feed import open_market, save_market
from monitor.sources.simulated_firm import demo_config
from riskcore.times import HOUR, SECOND
from tests.support.monitor_process import tailwatch

OPENING = 1_700_000_000 * SECOND + 123


def test_directory_holds_the_demos_configuration_and_history(tmp_path):
    market = open_market(tmp_path / "new", OPENING)
    config = load_config(tmp_path / "new" / "simulated.toml")
    assert msgspec.structs.replace(config, history=()) == demo_config(OPENING)
    for read, made in zip(read_history(config), market.history(), strict=True):
        assert (read.span, read.symbols) == (made.span, made.symbols)
        np.testing.assert_array_equal(read.times, made.times)
        np.testing.assert_array_equal(read.prices, made.prices)


@pytest.mark.parametrize("age", [SECOND, 30 * SECOND, 5 * HOUR])
def test_restart_keeps_the_prices_and_any_edit(tmp_path, age):
    market = open_market(tmp_path, OPENING)
    last = market.ticks(OPENING + age)
    save_market(tmp_path, market)
    (tmp_path / "simulated.toml").write_text("edited")
    resumed = open_market(tmp_path, OPENING + age)
    np.testing.assert_array_equal(resumed.ticks(OPENING + age).prices, last.prices)
    assert (tmp_path / "simulated.toml").read_text() == "edited"


def test_a_directory_from_before_a_symbol_was_added_carries_on(tmp_path):
    state = {"format": 1, "seed": 1, "opened": OPENING, "latest": OPENING, "log_volatility": 0}
    state["log_moves"] = {"SIM-CHIP": np.log(2).item()}
    (tmp_path / "simulated-market.json").write_bytes(msgspec.json.encode(state))
    ticks = open_market(tmp_path, OPENING).ticks(OPENING)
    prices = dict(zip(ticks.symbols, ticks.prices, strict=True))
    assert (prices["SIM-CHIP"], prices["SIM-VIX"]) == pytest.approx((370, 18))


@pytest.mark.parametrize("content", ["", '{"format": 2}'])
def test_unreadable_state_is_named_and_left(tmp_path, content):
    state = tmp_path / "simulated-market.json"
    state.write_text(content)
    with pytest.raises(InputError, match=r"simulated-market\.json: .*delete it"):
        open_market(tmp_path, OPENING)
    assert state.read_text() == content


@pytest.mark.slow
def test_no_broker_is_refused(tmp_path):
    result = tailwatch("simulate", tmp_path)
    assert (result.returncode, "--broker" in result.stderr) == (2, True)
