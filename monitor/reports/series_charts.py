"""The charts of a whole series."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from monitor.reports import charts
from monitor.reports.charts import Chart, axis, line, thinned, time_axis, trace
from monitor.study.results import History
from riskcore.arrays import Floats

Instants = NDArray[np.datetime64]

_BINS = 80
_LOG_AXIS_RATIO = 20


def series_charts(history: History, bar: str) -> list[Chart]:
    times, returns = history.times.astype("datetime64[ns]"), 100 * history.returns
    return [
        _prices(times, history.prices),
        _returns(times[1:], returns, bar),
        _histogram(returns, bar),
    ]


def _prices(times: Instants, prices: Floats) -> Chart:
    shown = thinned(prices)
    wide_range = len(prices) > 0 and 0 < _LOG_AXIS_RATIO * prices.min() < prices.max()
    return Chart(
        "Prices",
        "The closing price of each bar. A sudden step that never reverses may be a split or a bad "
        "price, and would distort the tail.",
        [line("", times[shown], prices[shown], charts.BLUE, width=1.2)],
        time_axis(),
        axis("Price (as quoted, log scale)", type="log")
        if wide_range
        else axis("Price (as quoted)"),
    )


def _returns(times: Instants, returns: Floats, bar: str) -> Chart:
    if not len(returns):
        return Chart("Returns", "A return needs two bars.")
    shown = thinned(returns)
    kept = (
        " The line keeps the extremes of each short stretch." if len(shown) < len(returns) else ""
    )
    return Chart(
        "Returns",
        f"Wide swings that come together mean that risk changes with time.{kept}",
        [line("", times[shown], returns[shown], charts.BLUE, width=0.8)],
        time_axis(),
        axis(f"Return over {bar} (%)"),
    )


def _histogram(returns: Floats, bar: str) -> Chart:
    title = "Returns against the normal distribution"
    if len(returns) < 2 or np.ptp(returns) <= 1e-9 * np.abs(returns).max():
        return Chart(title, "The returns do not vary, so they have no histogram.", wide=True)
    counts, edges = np.histogram(returns, _BINS)
    centres = (edges[1:] + edges[:-1]) / 2
    expected = len(returns) * np.diff(ndtr((edges - returns.mean()) / returns.std(ddof=1)))
    seen = counts > 0
    return Chart(
        title,
        "Columns count the returns of each size. The curve is what a normal distribution with the "
        "same mean and spread expects. It all but rules out the moves beyond its two ends. "
        "The scale is logarithmic, so that single events show.",
        [
            trace(
                "Observed",
                centres[seen],
                counts[seen],
                type="bar",
                width=0.9 * float(edges[1] - edges[0]),
                marker={"color": charts.GREY},
            ),
            line("Normal", centres[expected > 0], expected[expected > 0], charts.RED, width=2),
        ],
        axis(f"Return over {bar} (%)"),
        axis(
            "Returns (count, log scale)",
            type="log",
            dtick=1,
            range=[-0.5, float(np.log10(max(counts.max(), expected.max(), 10))) + 0.2],
        ),
        wide=True,
    )
