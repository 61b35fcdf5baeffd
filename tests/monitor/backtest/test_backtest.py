import json

import numpy as np
import polars as pl
import pytest
import typer
from typer.testing import CliRunner

from monitor.backtest import forecasts
from monitor.commands.backtest import backtest
from monitor.errors import InputError


def run(*arguments):
    app = typer.Typer()
    app.command()(backtest)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def results(*arguments):
    return pl.DataFrame(json.loads(run(*arguments, "--json").stdout)["results"])


def write_closes(path, days=slice(400), symbol="A"):
    prices = 100 * np.cumprod(1 + 0.01 * np.random.default_rng(1).standard_t(5, 400))
    dates = np.datetime64("2020-01-01") + np.arange(400)
    pl.DataFrame({"timestamp": dates, "symbol": symbol, "price": prices})[days].write_csv(path)
    return path


@pytest.fixture
def closes(tmp_path):
    return write_closes(tmp_path / "closes.csv")


@pytest.mark.slow
def test_evt_is_calibrated_on_twenty_real_stocks(market_data):
    cases = results(market_data / "daily/us_20_stocks.csv.gz", "--method", "evt")
    assert len(cases) == 160
    assert (cases["kupiec_p"] >= 0.05).sum() >= 148
    pooled = pl.col("breaches").sum() / pl.col("observations").sum()
    rates = dict(cases.group_by("confidence").agg(pooled).iter_rows())
    for level in (0.95, 0.975, 0.99):
        assert rates[level] == pytest.approx(1 - level, rel=0.06)
    assert rates[0.999] <= 0.0014


def test_forecasts_add_up_to_the_verdicts_and_hold_the_real_losses(closes, tmp_path, monkeypatch):
    monkeypatch.setattr(forecasts, "_BUFFERED_ROWS", 1000)
    cases = results(closes, "--method", "all", "--forecasts", tmp_path / "out.csv")
    rows = pl.read_csv(tmp_path / "out.csv")
    keys = ["book", "horizon", "method", "confidence"]
    counts = rows.group_by(keys).agg(
        observations=pl.len(), breaches=(pl.col("loss") > pl.col("var")).sum()
    )
    assert sorted(counts.rows()) == sorted(cases.select(counts.columns).rows())
    before, after = pl.read_csv(closes)["price"][-2:]
    last = rows.filter(book="A:long").row(-1, named=True)
    assert last["timestamp"] == "2021-02-03T00:00:00.000Z"
    assert last["loss"] == pytest.approx(1 - after / before)


def test_cutting_the_input_changes_no_earlier_forecast(closes, tmp_path):
    run(closes, "--forecasts", tmp_path / "whole.csv")
    run(write_closes(tmp_path / "cut.csv", slice(330)), "--forecasts", tmp_path / "part.csv")
    whole, part = ((tmp_path / name).read_text() for name in ("whole.csv", "part.csv"))
    assert part.count("\n") > 1000
    assert whole.startswith(part)


def test_history_lets_every_new_bar_be_judged(tmp_path):
    write_closes(tmp_path / "old.csv", slice(300))
    (tmp_path / "c.toml").write_text('history = ["old.csv"]\nbooks.desk.positions.A = 1')
    new = write_closes(tmp_path / "new.csv", slice(300, 400))
    assert set(results(new, "--config", tmp_path / "c.toml")["observations"]) == {100}


def test_name_like_a_formula_or_markup_stays_text(tmp_path):
    path = write_closes(tmp_path / "a.csv", symbol="=[red]A,B")
    table = run(path, "--method", "ewma", "--forecasts", tmp_path / "out.csv").stdout
    assert "=[red]A,B:long" in table
    assert "All books pooled" in table
    assert set(pl.read_csv(tmp_path / "out.csv")["book"]) == {"'=[red]A,B:long", "'=[red]A,B:short"}


def test_empty_result_is_explained(closes, tmp_path):
    (tmp_path / "c.toml").write_text("books.desk.positions = { A = 1, ZZZ = 1 }")
    warnings = run(closes, "--config", tmp_path / "c.toml", "--bar", "1m").stderr
    assert "book desk: no file has prices for ZZZ" in warnings
    assert "rows are at least 1d apart, so bars of 1m ignore this file" in warnings
    assert "no observations at 1m for desk" in warnings


def test_bad_options_are_refused_and_the_input_is_kept(closes, tmp_path):
    content = closes.read_bytes()
    for option, value, message in [
        ("--bar", "7m", "divides a day"),
        ("--method", "magic", "choose from"),
        ("--forecasts", closes, "would overwrite"),
        ("--forecasts", tmp_path / "absent" / "out.csv", "cannot write"),
    ]:
        with pytest.raises(InputError, match=message):
            run(closes, option, value)
    assert closes.read_bytes() == content


@pytest.mark.parametrize("symbol", ["EURJPY", "SPY210129P00345000", "SPY-P500"])
def test_with_no_configuration_a_symbols_name_changes_nothing(tmp_path, symbol):
    plain, named = (results(write_closes(tmp_path / "p.csv", symbol=s)) for s in ("A", symbol))
    assert named.drop("book").equals(plain.drop("book"))
