import json
import re

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from monitor.cli import app
from monitor.errors import InputError
from riskcore.methods import METHODS


def run(*arguments):
    result = CliRunner().invoke(app, ["analyze", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def studies(*arguments):
    return json.loads(run(*arguments, "--json"))["series"]


def figures(study, method, side="long", level=0.99):
    wanted = side, method, level
    return next(x for x in study["risk"] if (x["side"], x["method"], x["confidence"]) == wanted)


def walk(count):
    return 100 * np.cumprod(1 + 0.01 * np.random.default_rng(1).standard_t(5, count))


@pytest.fixture
def write(tmp_path):
    def write(prices, step=86_400_000, symbol="A"):
        times = 1_577_836_800_000 + step * np.arange(len(prices))
        path = tmp_path / f"{symbol}.csv"
        pl.DataFrame({"timestamp": times, "symbol": symbol, "price": prices}).write_csv(path)
        return path

    return write


def test_nasdaq_text_holds_the_published_table(market_data):
    text = run(market_data / "daily/nasdaq_1996_2006.csv", "--tail-fraction", 0.05)
    # The published 5.082 comes from a threshold rounded to 2.783.
    assert re.findall(r"(?m)^  99% C?VaR +([\d.]+) ", text) == ["4.731", "6.195", "5.083", "6.985"]
    assert "is 11% too low for a long position (4.202% against 4.731%)" in text.splitlines()[-1]
    assert "(4.288% against 5.083%)" in text.splitlines()[-1]


def test_ko_and_mcd_are_within_a_percent_of_the_published_figures(market_data):
    found = studies(market_data / "daily/ko_mcd_1996_2006.csv", "--tail-fraction", 0.05)
    published = {"KO": (0.04259, 0.06552), "MCD": (0.04609, 0.06454)}
    assert [each["symbol"] for each in found] == list(published)
    for study in found:
        tail = figures(study, "gpd")
        assert (tail["var"], tail["cvar"]) == pytest.approx(published[study["symbol"]], rel=0.01)


def test_json_holds_what_was_read_and_every_method_as_fractions(write):
    prices = walk(800)
    (study,) = studies(write(prices))
    assert (study["prices"], study["last_price"], study["bar"]) == (800, prices[-1], "1d")
    assert (study["first"], study["last"]) == (
        "2020-01-01T00:00:00.000Z",
        "2022-03-10T00:00:00.000Z",
    )
    assert len(study["risk"]) == 2 * 4 * len(METHODS)
    assert all(0 < each["var"] <= each["cvar"] < 1 for each in study["risk"])
    short = np.quantile(prices[1:] / prices[:-1] - 1, 0.99)
    assert figures(study, "historical", "short")["var"] == pytest.approx(short)
    for side in study["sides"]:
        assert side["gpd"]["estimates"]["var"]["value"] == pytest.approx(
            figures(study, "gpd", side["side"])["var"]
        )
        assert side["gev"]["cvar"] == pytest.approx(figures(study, "gev", side["side"])["cvar"])


def test_report_leaves_the_json_unchanged(write, tmp_path):
    path = write(walk(400))
    assert studies(path, "--report", tmp_path / "study.html") == studies(path)
    assert "Against the fitted tail" in (tmp_path / "study.html").read_text()


@pytest.mark.parametrize(
    ("prices", "cause"),
    [(walk(1), "too few"), (walk(10), "too few"), (walk(70), "too few"), ([5.0] * 400, "constant")],
)
def test_series_that_cannot_be_modelled_reports_what_was_read(write, tmp_path, prices, cause):
    path = write(prices)
    (study,) = studies(path, "--report", tmp_path / "study.html")
    assert (study["prices"], study["last_price"]) == (len(prices), prices[-1])
    assert all(each["var"] is None and cause in each["note"] for each in study["risk"])
    assert cause in run(path).splitlines()[-1]


def test_level_below_the_threshold_has_no_interval_and_no_verdict(write):
    (study,) = studies(write(walk(400)), "--confidence", 0.8)
    assert study["sides"][0]["gpd"]["estimates"]["var"]["profile"] is None
    assert "cannot be judged" in study["conclusion"]


def test_ticks_are_reduced_to_the_longest_bar_that_gives_a_thousand_returns(write):
    prices = np.repeat(walk(1500), 20)
    path = write(prices, step=500)
    (study,) = studies(path)
    assert (study["prices"], study["bar"], study["returns"]) == (30_000, "10s", 1499)
    (study,) = studies(path, "--bar", "1m")
    closes = prices[119::120]
    loss = np.quantile(1 - closes[1:] / closes[:-1], 0.99)
    assert figures(study, "historical")["var"] == pytest.approx(loss)


def test_weekly_closes_are_not_called_daily(write):
    assert studies(write(walk(60), step=7 * 86_400_000))[0]["bar"] == "7d"


def test_several_files_and_a_chosen_symbol(write):
    paths = write(walk(20), symbol="B"), write(walk(30), step=60_000)
    assert [(each["symbol"], each["bar"]) for each in studies(*paths)] == [("A", "1m"), ("B", "1d")]
    assert [each["prices"] for each in studies(*paths, "--symbol", "B")] == [20]


def test_file_given_twice_adds_no_returns(write):
    path = write(walk(20))
    assert studies(path, path)[0]["returns"] == 19


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--symbol", "a", "has no prices; try A"),
        ("--confidence", 99, "--confidence is 99.0; write a fraction"),
        ("--tail-fraction", 5, "--tail-fraction is 5.0"),
        ("--bar", "1m", "the prices of A are 1d apart"),
        ("--bar", "0s", "above zero"),
        ("--bar", "soon", "not a duration"),
    ],
)
def test_bad_option_names_the_cause(write, option, value, cause):
    with pytest.raises(InputError, match=cause):
        run(write(walk(20)), option, value)
