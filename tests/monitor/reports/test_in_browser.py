import json

import numpy as np
import polars as pl
import pytest
import typer
from typer.testing import CliRunner

from monitor.commands.analyze import analyze
from monitor.commands.backtest import backtest
from tests.support.simulated_closes import write_simulated_closes

NAME = "</script><img src=x onerror=alert(1)><b>&amp;"
DRAWN = """plots => plots.map(plot => ({
    title: plot.parentNode.querySelector("h4").textContent,
    reading: plot.parentNode.querySelector("figcaption").textContent,
    axes: [".xtitle", ".ytitle"].map(each => plot.querySelector(each)?.textContent ?? ""),
    ticks: [".xtick", ".ytick"].map(each => plot.querySelectorAll(each).length),
    marks: plot.querySelectorAll(".cartesianlayer :is(.js-line, .point)").length,
    traces: plot.data,
}))"""


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def open_offline(page, path):
    page.context.set_offline(True)
    page.goto(path.as_uri())


def drawn_charts(page, subject, view):
    page.wait_for_selector("#charts[aria-busy=false]")
    page.select_option("#subject", label=subject)
    page.select_option("#view", label=view)
    page.wait_for_selector("#charts[aria-busy=false]")
    assert page.text_content("#chosen") == f"{subject}, {view}"
    charts = page.eval_on_selector_all(".plot", DRAWN)
    for chart in charts:
        assert chart["marks"], chart["title"]
        assert min(chart["ticks"]) >= 2, chart["title"]
        assert all(" (" in title and title.endswith(")") for title in chart["axes"]), chart["axes"]
        assert len(chart["reading"]) > 40
    return charts


def assert_sealed(page, path):
    assert page.errors == []
    assert page.requested == [path.as_uri()]
    assert page.locator("main img, main b").count() == 0
    assert NAME in page.inner_text("main")


def test_backtest_report_draws_every_breach_and_keeps_names_as_text(page, tmp_path):
    closes = write_simulated_closes(tmp_path / "closes.csv", {NAME: 1700, "NEW": 100})
    report, forecasts = tmp_path / "out.html", tmp_path / "out.csv"
    methods = ("--method", "ewma", "--method", "historical")
    printed = run(
        backtest, closes, *methods, "--json", "--report", report, "--forecasts", forecasts
    )
    results = pl.DataFrame(json.loads(printed)["results"]).filter(confidence=0.99)
    open_offline(page, report)
    total = results.filter(method="ewma")["breaches"].sum()
    assert f"ewma, was breached {total} times" in page.inner_text(".summary")
    for book, method in ((f"{NAME}:long", "ewma"), (f"{NAME}:short", "historical")):
        rows = pl.read_csv(forecasts, try_parse_dates=True)
        rows = rows.filter(book=book, method=method, confidence=0.99)
        breached = rows["loss"] > rows["var"]
        losses, light = drawn_charts(page, f"{book} over 1d", method)
        line, _, crosses = losses["traces"]
        assert len(line["x"]) < len(rows)
        assert crosses["x"] == rows.filter(breached)["timestamp"].dt.epoch("ms").to_list()
        assert crosses["y"] == pytest.approx(100 * rows.filter(breached)["loss"].to_numpy(), 1e-4)
        assert page.locator(".plot").first.locator(".scatterlayer .point").count() == breached.sum()
        counts = np.convolve(breached.to_numpy(), np.ones(250, int), "valid")
        *zones, steps = light["traces"]
        times = rows["timestamp"].dt.epoch("ms").to_numpy()[249:]
        held = np.array(steps["y"])[np.searchsorted(steps["x"], times, "right") - 1]
        assert held.tolist() == counts.tolist()
        assert [each["name"] for each in zones] == [
            "Green: under 5",
            "Amber: from 5",
            "Red: from 10",
        ]
    assert drawn_charts(page, "NEW:long over 1d", "ewma") == []
    assert "gave no forecast" in page.inner_text("#charts")
    assert "no observations at 1d for NEW:long" in page.inner_text(".caution")
    assert_sealed(page, report)


def test_configured_book_is_drawn_in_its_currency(page, tmp_path):
    closes = write_simulated_closes(tmp_path / "closes.csv", {"A": 600})
    (tmp_path / "c.toml").write_text("confidence = [0.95]\nbooks.desk.positions.A = 1000")
    run(backtest, closes, "--config", tmp_path / "c.toml", "--report", tmp_path / "out.html")
    open_offline(page, tmp_path / "out.html")
    losses, _ = drawn_charts(page, "desk over 1d", "evt")
    assert (losses["title"], losses["axes"][1]) == ("Losses against the 95% VaR", "Loss (USD)")


def test_study_report_draws_every_chart_and_says_why_one_is_missing(page, tmp_path):
    closes = write_simulated_closes(tmp_path / "closes.csv", {NAME: 900, "NEW": 12})
    report = tmp_path / "out.html"
    printed = json.loads(run(analyze, closes, "--json", "--report", report))
    studies = {each["symbol"]: each for each in printed["series"]}
    open_offline(page, report)
    assert studies[NAME]["conclusion"] in page.inner_text(".summary")
    for side in studies[NAME]["sides"]:
        charts = drawn_charts(page, NAME, side["side"])
        assert len(charts) == 13
        assert page.locator("#charts .missing").count() == 0
        assert sum(charts[2]["traces"][0]["y"]) == 899
        var = 100 * side["gpd"]["estimates"]["var"]["value"]
        cloud, outline, estimate = charts[-1]["traces"]
        assert estimate["y"] == [pytest.approx(var, 1e-4)]
        assert min(outline["y"]) < var < max(outline["y"])
        assert np.median(cloud["y"]) == pytest.approx(var, 0.1)
        assert f"{var:.3f}" in page.locator("details", has_text=NAME).first.inner_text()
    drawn_charts(page, "NEW", "long")
    reason = studies["NEW"]["sides"][0]["missing"]["gpd"]
    assert reason in page.locator("figure", has_text="The fitted tail").inner_text()
    assert_sealed(page, report)
