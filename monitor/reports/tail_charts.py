"""The charts of one side's tail."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from monitor.backtest.verdict_tables import format_level
from monitor.reports import charts
from monitor.reports.charts import Chart, Spec, axis, band, line, points
from monitor.study.results import SideStudy, Study
from riskcore.arrays import Ints
from riskcore.diagnostics.results import Band, Points, ProfileCurve, QuantilePairs, TailCurve

Drawing = tuple[str, list[Spec], Spec, Spec]  # how to read it, the traces and the two axes

_SHAPE = "Shape ξ (no unit)"
_LOSS = "% of position"
_CUTOFF_DROP = NormalDist().inv_cdf(0.975) ** 2 / 2  # half the 95% point of χ²(1)
_EXTREMES = 300  # points kept at each end of a sorted sample, and over its middle


def tail_charts(study: Study, side: SideStudy) -> Iterator[Chart]:
    parts, fit = side.charts, side.gpd
    if parts is None:
        yield Chart("The tail", side.missing.get("charts", "No charts were made."), wide=True)
        return

    def chart(title: str, key: str, part: object, draw: Callable[[Any], Drawing]) -> Chart:
        if part is not None:
            return Chart(title, *draw(part))
        reason = parts.missing.get(key) or side.missing.get("gpd", "no reason was recorded")
        return Chart(title, f"Not drawn: {reason}")

    level = format_level(study.confidence)
    threshold = fit.threshold if fit else None
    for key, title, model, reading in (
        ("normal_qq", "all losses", "Normal", "Points above it on the right are a fat tail."),
        ("exponential_qq", "the tail", "Exponential", "An upward bend is a heavy tail: ξ > 0."),
        ("fitted_qq", "the tail", "Fitted GPD", "The last few points always scatter."),
    ):
        draw = partial(_quantiles, model, reading)
        yield chart(f"{model} QQ plot of {title}", key, getattr(parts, key), draw)
    yield chart("The fitted tail", "tail", parts.tail, _tail)
    yield chart("Mean excess", "mean_excess", parts.mean_excess, partial(_mean_excess, threshold))
    yield chart("Shape against threshold", "shapes", parts.shapes, partial(_shapes, threshold))
    for quantity, name, title, scale in (
        ("xi", "ξ", _SHAPE, 1),
        ("var", f"the {level} VaR", f"{level} VaR ({_LOSS})", 100),
        ("cvar", f"the {level} CVaR", f"{level} CVaR ({_LOSS})", 100),
    ):
        curve = next((each for key, each in parts.profiles.items() if key == quantity), None)
        profile = partial(_profile, title, scale)
        yield chart(f"Profile likelihood of {name}", f"{quantity} profile", curve, profile)
    absent = "".join(
        f" The {key} is not drawn: {parts.missing[key]}"
        for key in ("region", "cloud")
        if key in parts.missing
    )
    best = (fit.estimates["xi"].value, fit.estimates["var"].value) if fit else None
    pair = (parts.region, parts.cloud) if parts.region or parts.cloud else None
    yield chart("Joint region of ξ and VaR", "region", pair, partial(_region, level, best, absent))


def _quantiles(model: str, reading: str, pairs: QuantilePairs) -> Drawing:
    shown = _sampled(len(pairs.model))
    expected, observed = 100 * pairs.model[shown], 100 * pairs.observed[shown]
    ends = expected[[0, -1]]
    return (
        f"Where the model fits, the points follow the line. {reading}",
        [
            points("Losses", expected, observed, charts.BLUE),
            line("Perfect fit", ends, ends, charts.INK, dash="dash"),
        ],
        axis(f"{model} quantile ({_LOSS})"),
        axis(f"Observed loss ({_LOSS})"),
    )


def _tail(tail: TailCurve) -> Drawing:
    shown = _sampled(len(tail.losses))
    losses = 100 * tail.losses[shown]
    seen = np.log10(100 * tail.empirical[tail.empirical > 0])
    return (
        "The chance of a loss beyond each size. The generalised Pareto (GPD) curve should follow "
        "the points. Where the normal curve is below them, it understates the risk.",
        [
            points("Observed", losses, 100 * tail.empirical[shown], charts.BLUE),
            line("GPD", losses, 100 * tail.fitted[shown], charts.INK),
            line("Normal", losses, 100 * tail.normal[shown], charts.RED, dash="dash"),
        ],
        axis(f"Loss ({_LOSS})"),
        axis(
            "Chance (%, log scale)",
            type="log",
            dtick=1,
            range=[float(seen.min()) - 1, float(seen.max()) + 0.4],
        ),
    )


def _mean_excess(chosen: float | None, excess: Band) -> Drawing:
    return (
        "The average amount by which losses pass each threshold. A GPD suits the range where this "
        "is straight, and a rising line is a heavy tail.",
        _banded(excess, 100, chosen),
        axis(f"Threshold ({_LOSS})"),
        axis(f"Mean excess ({_LOSS})"),
    )


def _shapes(chosen: float | None, shapes: Band) -> Drawing:
    return (
        "ξ refitted at each threshold: the higher, the heavier the tail. The fit can be trusted if "
        "ξ stays level, within its band, to the right of the chosen threshold.",
        _banded(shapes, 1, chosen),
        axis(f"Threshold ({_LOSS})"),
        axis(_SHAPE),
    )


def _banded(curve: Band, scale: float, chosen: float | None) -> list[Spec]:
    thresholds, low, high = 100 * curve.thresholds, scale * curve.low, scale * curve.high
    traces = [
        band("95% band", thresholds, low, high, charts.BLUE),
        line("Estimate", thresholds, scale * curve.estimates, charts.BLUE),
    ]
    heights = np.r_[low, high, scale * curve.estimates]
    heights = heights[np.isfinite(heights)]
    if chosen is not None and len(heights):
        span = [heights.min(), heights.max()]
        traces.append(line("Chosen", [100 * chosen] * 2, span, charts.INK, dash="dash"))
    return traces


def _profile(title: str, scale: float, curve: ProfileCurve) -> Drawing:
    known = np.isfinite(curve.log_likelihoods)
    values = scale * curve.values[known]
    peak = curve.cutoff + _CUTOFF_DROP
    low, high = (
        f"{scale * end:#.3g}" if np.isfinite(end) else "no limit" for end in curve.interval
    )
    return (
        "The higher the curve, the better that value fits the data. The 95% interval is where it "
        f"is above the dashed line: from {low} to {high}.",
        [
            line("Profile", values, curve.log_likelihoods[known] - peak, charts.BLUE),
            line("95% cut-off", values[[0, -1]], [-_CUTOFF_DROP] * 2, charts.INK, dash="dash"),
            points("Estimate", [scale * curve.estimate], [0], charts.RED, symbol="diamond", size=9),
        ],
        axis(title),
        axis("Log-likelihood (less its peak)", range=[-3 * _CUTOFF_DROP, 0.4]),
    )


def _region(
    level: str,
    best: tuple[float, float] | None,
    absent: str,
    pair: tuple[Points | None, Points | None],
) -> Drawing:
    region, cloud = pair
    traces = []
    if cloud:
        traces.append(points("Bootstrap", cloud.xi, 100 * cloud.var, charts.GREY, size=3))
    if region:
        traces.append(line("95% region", region.xi, 100 * region.var, charts.BLUE, width=2))
    if best:
        traces.append(
            points("Estimate", [best[0]], [100 * best[1]], charts.RED, symbol="diamond", size=9)
        )
    return (
        "The outline holds the pairs of shape and VaR that the data support. Each dot is a refit "
        f"on resampled losses, and most should fall inside it.{absent}",
        traces,
        axis(_SHAPE),
        axis(f"{level} VaR ({_LOSS})"),
    )


def _sampled(count: int) -> Ints:
    """Both ends of a sorted sample in full, where its points lie apart, and some of the middle."""
    ends = np.arange(min(count, _EXTREMES))
    middle = np.linspace(0, count - 1, _EXTREMES).astype(np.int64)
    return np.unique(np.r_[ends, middle, count - 1 - ends])
