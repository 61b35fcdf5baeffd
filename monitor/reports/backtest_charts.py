"""The charts of one book's backtest."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from monitor.backtest.verdict_tables import format_level
from monitor.reports import charts
from monitor.reports.charts import Chart, Spec, axis, band, line, points, thinned, time_axis
from monitor.reports.page import Views
from riskcore.records import Records
from riskcore.scoring.scores import RECENT
from riskcore.validation import traffic_light


def book_views(rows: Records, methods: Sequence[str], level: float, currency: str | None) -> Views:
    """Each method's charts. With no currency, losses are fractions of the position."""
    return {
        method: [
            _losses(rows, column, level, currency),
            _traffic_light(rows, column, level),
        ]
        for column, method in enumerate(methods)
    }


def _losses(rows: Records, column: int, level: float, currency: str | None) -> Chart:
    name = f"{format_level(level)} VaR"
    title = f"Losses against the {name}"
    judged = ~np.isnan(rows["var"][:, column])
    if not judged.any():
        return Chart(title, "This method gave no forecast for this book.", wide=True)
    breached = rows["loss"] > rows["var"][:, column]
    scale = 1 if currency else 100
    times, losses, var = rows["time"], scale * rows["loss"], scale * rows["var"][:, column]
    shown = thinned(losses)
    # One unjudged period after each run of judged ones breaks the line there.
    gaps = np.flatnonzero(judged[:-1] & ~judged[1:]) + 1
    drawn = np.union1d(np.flatnonzero(judged)[thinned(var[judged])], gaps)
    count = int(breached.sum())
    breaches = points(
        f"Breach ({count:,})", times[breached], losses[breached], charts.RED, symbol="x", size=7
    )
    reading = (
        "Losses point up and gains down. Each cross is a loss beyond the VaR forecast for that "
        f"period: {count:,} in {judged.sum():,} periods, where {judged.sum() * (1 - level):,.1f} "
        "are expected. Crosses in bunches mean that the method reacts too slowly."
    )
    if len(shown) < len(losses):
        reading += " The lines keep only the extremes of each short stretch; every breach is shown."
    hover = {
        "customdata": charts.plain(var[breached]),
        "hovertemplate": "%{x}<br>loss %{y}<br>VaR %{customdata}<extra></extra>",
    }
    return Chart(
        title,
        reading,
        [
            line("Loss", times[shown], losses[shown], charts.GREY, width=0.8),
            line(name, times[drawn], var[drawn], charts.BLUE, width=1.3),
            breaches | hover,
        ],
        _span(rows),
        axis(f"Loss ({currency or '% of position'})"),
        wide=True,
    )


def _traffic_light(rows: Records, column: int, level: float) -> Chart:
    title = f"Traffic light over a rolling {RECENT} periods"
    judged = ~np.isnan(rows["var"][:, column])
    if judged.sum() <= RECENT:
        reason = f"It needs more than {RECENT} judged periods, and there are {judged.sum()}."
        return Chart(title, reason, wide=True)
    totals = np.r_[0, np.cumsum((rows["loss"] > rows["var"][:, column])[judged])]
    counts, times = totals[RECENT:] - totals[:-RECENT], rows["time"][judged][RECENT - 1 :]
    zones = [traffic_light(RECENT, count, level) for count in range(RECENT + 1)]
    amber = bisect_left(zones, True, key=lambda zone: zone != "green")
    red = zones.index("red")
    top = max(counts.max(), red) + 2
    changes = np.unique(np.r_[0, np.flatnonzero(np.diff(counts)) + 1, len(counts) - 1])
    shown = changes[thinned(counts[changes])]
    ends = times[[0, -1]]
    shares = (
        np.mean(counts < amber),
        np.mean((counts >= amber) & (counts < red)),
        np.mean(counts >= red),
    )
    return Chart(
        title,
        f"The line counts breaches of the {format_level(level)} VaR. From the bottom, green is "
        "consistent with the VaR, amber is doubtful, and red all but proves it too low. It was "
        "green {:.1%} of the time, amber {:.1%} and red {:.1%}.".format(*shares),
        [
            band(f"Green: under {amber}", ends, [-0.5] * 2, [amber - 0.5] * 2, charts.GREEN),
            band(f"Amber: from {amber}", ends, [amber - 0.5] * 2, [red - 0.5] * 2, charts.ORANGE),
            band(f"Red: from {red}", ends, [red - 0.5] * 2, [top] * 2, "#d00000"),
            line("Breaches", times[shown], counts[shown], charts.INK, shape="hv"),
        ],
        _span(rows),
        axis("Breaches (count)", range=[-0.5, int(top)]),
        wide=True,
    )


def _span(rows: Records) -> Spec:
    """The time axis that both charts share, with room for a cross at either end."""
    first, last = charts.plain(rows["time"][[0, -1]])
    room = max((last - first) // 100, 1000)
    return time_axis() | {"range": [first - room, last + room]}
