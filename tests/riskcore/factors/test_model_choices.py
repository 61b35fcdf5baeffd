"""Each `[model]` choice and the rolling tests, from a TOML file, against the library."""

import zlib

import numpy as np
import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families
from scipy.signal import lfilter
from scipy.stats import norm

from agents.worker.metrics import Metrics, MetricsView
from monitor.config import load_config
from riskcore import fit_ewma_decay, fit_garch
from riskcore.validation import validate
from tests.support.markets import Run, bar_ticks, closes, figure, settings_for

WINDOW = 400
Z = norm.ppf(0.99)


def simulated_prices():
    """With a drift, autocorrelation, leverage and heavy tails, so that every choice matters."""
    variance, residuals = 1.0, []
    for shock in np.random.default_rng(5).standard_t(6, WINDOW + 47) / 1.5**0.5:
        residuals.append(shock * variance**0.5)
        variance = 0.05 + (0.04 + 0.16 * (shock < 0)) * residuals[-1] ** 2 + 0.84 * variance
    return 100 * np.cumprod(np.append(1, 1.001 + lfilter([0.01], [1, -0.25], residuals)))


PRICES = simulated_prices()
RETURNS = PRICES[1:] / PRICES[:-1] - 1
AGO = (47 - 1 - zlib.crc32(b"A")) % 20  # bars since the last refit
FITTED, SINCE = RETURNS[47 - AGO : -AGO], RETURNS[-AGO:]


@pytest.fixture
def snapshot_under(tmp_path):
    def run(choices):
        path = tmp_path / "desk.toml"
        path.write_text(
            f"[model]\nwindow = {WINDOW}\nmin_bars = {WINDOW}\n{choices}\n"
            "[books.long]\npositions = { A = 10 }\n"
        )
        settings = settings_for({"long": {"A": 10}}, horizons=("1m", "5m"))
        settings = replace(settings, model=load_config(path).model)
        return Run(settings).feed(bar_ticks(PRICES[:, None])).finish().engine.snapshot("long")

    return run


def implied_var(fit, bars):
    variance, mean = fit.next_variance, fit.mu + fit.phi * FITTED[-1]
    for value in SINCE:
        news = (fit.alpha + fit.gamma * (value < mean)) * (value - mean) ** 2
        variance, mean = fit.omega + news + fit.beta * variance, fit.mu + fit.phi * value
    spread = drift = 0.0
    for left in range(bars, 0, -1):
        spread += variance * sum(fit.phi**lag for lag in range(left)) ** 2
        drift += mean
        variance, mean = fit.omega + fit.persistence * variance, fit.mu + fit.phi * mean
    return 10 * PRICES[-1] * (Z * spread**0.5 - drift)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("choices", "options"),
    [
        ('volatility = "gjr"', {"asymmetric": True}),
        ('likelihood = "t"', {"likelihood": "t"}),
        ('mean = "constant"', {"mean": "constant"}),
        ('mean = "ar1"', {"mean": "ar1"}),
        ("variance_targeting = true", {"variance_targeting": True}),
        (
            'volatility = "gjr"\nlikelihood = "t"\nmean = "ar1"\nvariance_targeting = true',
            {"asymmetric": True, "likelihood": "t", "mean": "ar1", "variance_targeting": True},
        ),
    ],
)
def test_garch_var_is_what_the_librarys_fit_implies(snapshot_under, choices, options):
    snapshot, fit = snapshot_under(choices), fit_garch(FITTED, **options)
    for bars in (1, 5):
        found = figure(snapshot, "garch", horizon=f"{bars}m").var
        assert found == pytest.approx(implied_var(fit, bars), rel=1e-5)
        assert found != pytest.approx(implied_var(fit_garch(FITTED), bars), rel=1e-4)


@pytest.mark.parametrize("choice", ["0.9", '"fit"'])
def test_ewma_var_uses_the_chosen_or_fitted_decay(snapshot_under, choice):
    decay = fit_ewma_decay(FITTED) if choice == '"fit"' else float(choice)
    variance = np.average(RETURNS[::-1] ** 2, weights=decay ** np.arange(len(RETURNS)))
    found = figure(snapshot_under(f"ewma_lambda = {choice}"), "ewma", horizon="1m").var
    assert found == pytest.approx(10 * PRICES[-1] * Z * variance**0.5, rel=1e-5)
    assert abs(decay - 0.94) > 0.001


def test_autocorrelation_corrects_the_ewmas_root_of_time(snapshot_under):
    snapshot, held = snapshot_under("ewma_autocorrelation = true"), RETURNS[-WINDOW:]
    correlations = (held[1:] @ held[:-1] / (held @ held)) ** abs(np.arange(5) - np.c_[:5])
    one, five = (figure(snapshot, "ewma", horizon=each).var for each in ("1m", "5m"))
    assert five / one == pytest.approx(correlations.sum() ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("judged", [2, 120, 249, 250, 251, 620])
def test_rolling_tests_and_their_metrics_are_the_librarys_on_the_last_250(judged):
    settings = settings_for({"book": {"A": 10, "B": -4}}, confidence=(0.6, 0.95, 0.99))
    run = Run(settings).feed(bar_ticks(closes(101 + judged))).finish()
    snapshot = run.engine.snapshot("book")
    _, _, var, cvar, losses = map(np.array, zip(*run.of("book")[-250:], strict=True))
    text = Metrics(lambda: MetricsView([snapshot])).render().decode()
    metrics = {
        (sample.name, sample.labels.get("method"), sample.labels.get("confidence")): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    zones = ["green", "amber", "red"]
    for m, c in np.ndindex(var.shape[1:]):
        method, level = settings.methods[m], settings.confidence[c]
        expected = validate(losses, var[:, m, c], level, cvar=cvar[:, m, c])
        found, shortfall = figure(snapshot, method, level), expected.shortfall
        assert found.observations == judged
        assert (found.zone, found.cvar_zone) == (expected.zone, shortfall.zone)
        values = {
            "kupiec_p": expected.kupiec.p_value,
            "christoffersen_p": expected.christoffersen.p_value,
            "z2": shortfall.statistic,
        }
        assert {name: getattr(found, name) for name in values} == pytest.approx(values, abs=1e-5)
        values["traffic_light_zone"] = zones.index(expected.zone)
        values["cvar_zone"] = zones.index(shortfall.zone)
        shown = {name: metrics[f"tailwatch_{name}", method, str(level)] for name in values}
        assert shown == pytest.approx(values, abs=1e-5)
    ends = [metrics[f"tailwatch_var_interval_{end}", "evt", "0.99"] for end in ("low", "high")]
    assert tuple(ends) == figure(snapshot).var_interval
