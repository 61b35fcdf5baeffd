import json
import pickle
from dataclasses import astuple

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import typer
from typer.testing import CliRunner

from monitor.backtest.evidence import Evidence
from monitor.backtest.evidence_tables import comparison_table, conclusions, runs_table
from monitor.commands.backtest import backtest
from riskcore import BookSettings, EngineSettings, Verdict
from riskcore.results import Judgement
from riskcore.validation import diebold_mariano, validate
from riskcore.validation.losses import fz0_scores
from tests.support.right_forecasts import garch, lasting_errors, true_risk
from tests.support.simulated_closes import write_simulated_closes

METHODS = ("evt", "ewma", "garch", "historical")
VAR, CVAR = true_risk(0.95)


def gather(losses, volatilities, level=0.95):
    """From losses[period, book], NaN with no bar, and volatilities[period, book, method]."""
    _, books, methods = volatilities.shape
    held = {f"b{book}": BookSettings(positions={"A": 1}) for book in range(books)}
    evidence = Evidence(EngineSettings(books=held, methods=METHODS[:methods], confidence=(level,)))
    var, cvar = (each * volatilities[..., None] for each in true_risk(level))
    for at, loss in enumerate(losses):
        if len(rows := np.flatnonzero(~np.isnan(loss))):
            evidence.add(Judgement(at, "1d", rows, var[at, rows], cvar[at, rows], loss[rows]))
    return evidence


def market(periods, books, methods, seed=0):
    random = np.random.default_rng(seed)
    losses, volatility = garch(random, books, periods)
    forecasts = volatility * lasting_errors(random, (methods, books, periods))
    return losses.T.copy(), forecasts.T.copy()


def case_of(evidence, book, method):
    return evidence.cases([Verdict(f"b{book}", "1d", METHODS[method], 0.95, 1, 0)])[0]


def figures(comparison):
    return comparison.observations, comparison.difference, comparison.statistic, comparison.p_value


def run(*arguments):
    app = typer.Typer()
    app.command()(backtest)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize("periods", [30, 512, 513, 3000])
def test_running_sums_equal_the_functions_on_arrays_despite_gaps(periods):
    losses, volatility = market(periods, 3, 3)
    random = np.random.default_rng(1)
    losses[random.random(periods) < 0.2, 1] = np.nan
    volatility[:, 1:][random.random((periods, 2, 3)) < 0.1] = np.nan
    volatility[:, 0, 2] = 1.0
    volatility[5:9, 2] = losses[5:9, 2] = 0.0
    evidence = gather(losses, volatility)
    found = {(each.book, each.method, each.loss): each for each in evidence.comparisons()}
    for book, method in np.ndindex(3, 3):
        traded = ~np.isnan(losses[:, book])
        loss, own, first = losses[traded, book], *volatility[traded, book].T[[method, 0]]
        judged, case = ~np.isnan(own), case_of(evidence, book, method)
        plain = validate(loss[judged], VAR * own[judged], 0.95, cvar=CVAR * own[judged])
        test = astuple(plain.dynamic_quantile) if periods > 30 else (None, None)
        assert (case.dq_statistic, case.dq_p) == pytest.approx(test)
        assert case.breach_after_breach == plain.breach_after_breach
        assert case.fz0_loss == pytest.approx(plain.fz0_loss)
        assert (case.fz0_loss is None) == (book == 2)
        means = {"cvar": CVAR * own, "rival_cvar": CVAR * first}
        for name, given in (("quantile", {}), ("fz0", means)) if method else ():
            plain = diebold_mariano(loss, VAR * own, VAR * first, 0.95, **given)
            assert figures(found[f"b{book}", METHODS[method], name]) == pytest.approx(
                astuple(plain)
            )


def test_pooled_test_is_statsmodels_on_each_periods_average_over_books():
    losses, volatility = market(1000, 3, 2)
    losses[:300, 2] = np.nan
    scores = fz0_scores(losses[..., None], VAR * volatility, CVAR * volatility, 0.95)
    fit = sm.OLS(np.nanmean(scores[..., 1] - scores[..., 0], axis=1), np.ones(1000)).fit(
        cov_type="cluster", cov_kwds={"groups": np.arange(1000) // 32}, use_t=True
    )
    pooled = gather(losses, volatility).comparisons()[1]
    assert (pooled.book, pooled.loss) == (None, "fz0")
    assert figures(pooled) == pytest.approx((1000, *fit.params, *fit.tvalues, *fit.pvalues))


def test_copies_of_a_book_add_no_evidence_and_its_size_carries_no_weight():
    losses, volatility = market(1000, 2, 2)
    books, sizes = [0, 1] * 3, np.array([1, 1e9, 1e-3, 5, 7, 1])
    copies = gather(losses[:, books] * sizes, volatility[:, books] * sizes[:, None]).comparisons()
    for found, plain in zip(copies[:2], gather(losses, volatility).comparisons()[:2], strict=True):
        assert found.p_value is not None
        assert figures(found) == pytest.approx(figures(plain))


def test_short_books_whose_periods_interleave_do_not_add_up_to_a_test():
    losses, volatility = market(300, 2, 2)
    losses[::2, 0] = losses[1::2, 1] = np.nan
    pooled = gather(losses, volatility).comparisons()[0]
    assert (pooled.observations, pooled.p_value) == (300, None)


def test_pooled_test_of_correlated_books_raises_one_false_alarm_in_twenty():
    random, alarms = np.random.default_rng(5), []
    for losses, volatility in zip(*garch(random, 300, 400), strict=True):
        # Each book has the market's loss on four days in five, and errors partly of its own.
        shocks = np.where(random.random((6, 400)) < 0.8, 1, -1) * losses
        errors = np.sqrt(lasting_errors(random, (2, 1, 400)) * lasting_errors(random, (2, 6, 400)))
        pooled = gather(shocks.T, (volatility * errors).T).comparisons()[:2]
        alarms += [each.better is not None for each in pooled]
    assert 0.015 < np.mean(alarms) < 0.085


def test_memory_does_not_grow_with_the_periods():
    short, long = (len(pickle.dumps(gather(*market(periods, 2, 2)))) for periods in (10, 5000))
    assert short == long


def test_tables_and_sentences_name_the_better_method_or_say_that_none_can_be():
    losses, true = (each.T for each in garch(np.random.default_rng(0), 2, 3000))
    noise = np.random.default_rng(1).uniform(0.99, 1.01, true.shape)
    comparisons = gather(
        losses, np.dstack([0.7 * true, true, 0.4 * true, 0.7 * true * noise])
    ).comparisons()
    assert next(conclusions(comparisons)) == (
        "Over 1d at 95%, by quantile loss: evt is worse than ewma; evt is better than garch; "
        "the data cannot tell evt from historical."
    )
    *_, rows = comparison_table([each for each in comparisons if each.loss == "fz0"])
    assert [row[-3:] for row in rows[:2]] == [["ewma", "2", "0"], ["evt", "0", "2"]]
    assert rows[2][-3] == "cannot tell"
    same = gather(losses, np.dstack([true] * 3)).comparisons()
    assert next(conclusions(same)).endswith("evt cannot be tested against ewma and garch.")


def test_sentence_falls_back_to_a_level_that_can_be_tested():
    runs = [gather(*market(500, 1, 2), level).comparisons() for level in (0.99, 0.95)]
    assert next(conclusions(runs[0] + runs[1])).startswith("Over 1d at 95%")


def test_pooled_runs_add_the_counts_and_give_no_fz0_if_a_book_has_none():
    losses, volatility = np.zeros((200, 2)), np.ones((200, 2, 1))
    losses[[10, 11, 12], 0] = losses[50, 1] = 9
    volatility[0, 1] = 0
    evidence = gather(losses, volatility)
    *_, (row,) = runs_table([case_of(evidence, book, 0) for book in (0, 1)])
    assert row[3:] == ["2 of 4", "50.00%", "5.00%", "1 of 2", "-"]


def test_json_terminal_and_report_agree_with_the_exported_forecasts(tmp_path):
    name = "<b>A"
    closes = write_simulated_closes(tmp_path / "closes.csv", {name: 1400, "NEW": 100})
    command = closes, "--method", "ewma", "--method", "historical"
    printed = json.loads(run(*command, "--json", "--forecasts", tmp_path / "out.csv"))
    key = {"book": f"{name}:long", "confidence": 0.99}
    rows = pl.read_csv(tmp_path / "out.csv").filter(**key)
    own, first = rows.filter(method="historical"), rows.filter(method="ewma")

    plain = validate(own["loss"], own["var"], 0.99, cvar=own["cvar"])
    results = pl.DataFrame(printed["results"])
    case = results.filter(**key, method="historical").row(0, named=True)
    assert (case["dq_statistic"], case["dq_p"]) == pytest.approx(astuple(plain.dynamic_quantile))
    assert case["fz0_loss"] == pytest.approx(plain.fz0_loss)
    assert case["breach_after_breach"] == plain.breach_after_breach
    unjudged = results.filter(book="NEW:long").select("dq_p", "fz0_loss", "breach_after_breach")
    assert set(unjudged.rows()) == {(None, None, None)}

    comparisons = pl.DataFrame(printed["comparisons"])
    test = diebold_mariano(own["loss"], own["var"], first["var"], 0.99)
    found = comparisons.filter(**key, loss="quantile", method="historical", headline="ewma")
    columns = "observations", "difference", "statistic", "p_value"
    assert found.select(columns).row(0) == pytest.approx(astuple(test))
    assert comparisons.filter(confidence=0.999)["p_value"].is_null().all()

    text = run(*command, "--report", tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text()
    pooled = comparisons.filter(pl.col("book").is_null(), confidence=0.99, loss="fz0")
    cells = [f"{pooled['difference'][0]:+.3f}", f"{pooled['p_value'][0]:.3f}"]
    assert " ".join(cells) in " ".join(text.split())
    assert "</td><td>".join(cells) in page
    assert f"{test.difference:+.1%}</td><td>{test.p_value:.3f}" in page
    assert f"{case['dq_p']:.3f}</td><td>{case['fz0_loss']:.3f}" in page
    assert text.splitlines()[-1].startswith("Over 1d at 99%, by FZ0 loss: ")
    assert f"<p>{text.splitlines()[-1]}</p>" in page
    assert name not in page


def test_one_method_is_compared_with_nothing(tmp_path):
    command = write_simulated_closes(tmp_path / "closes.csv", {"A": 400}), "--method", "ewma"
    assert json.loads(run(*command, "--json"))["comparisons"] == []
    text = run(*command, "--report", tmp_path / "out.html")
    assert "Runs of breaches" in text
    assert "against" not in text
    assert "Which method is better" not in (tmp_path / "out.html").read_text()
