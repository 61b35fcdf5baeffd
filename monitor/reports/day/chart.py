"""P&L against VaR, drawn without a script. Its labels are HTML, so they do not shrink."""

import math
from collections.abc import Sequence

from monitor.reports.day.standing import is_beyond_var, is_daily
from monitor.reports.markup import Html, note, tag
from riskcore.record.results import DayRecord

_FEWEST_PLACES = 30  # so that the first days are not drawn as slabs
_UNITS = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


def pnl_chart(days: Sequence[DayRecord]) -> Html:
    if len(days) < 2:
        return note("P&L is drawn against VaR from a book's second recorded day.")
    pnl = [each.opening_positions_pnl for each in days]
    floors = [-r.opening_var if r.opening_var is not None and is_daily(r) else None for r in days]
    known = [0.0, *(each for each in pnl + floors if each is not None)]
    low, high = min(known), max(known)
    if not 1e-9 < high - low < math.inf:
        return note("There is no P&L to draw.")
    low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
    places = max(len(days), _FEWEST_PLACES)

    def y(amount: float) -> str:
        return f"{100 * (high - amount) / (high - low):.2f}"

    paths = dict.fromkeys(("grid", "bars", "open", "var", "exceptions"), "")
    levels = _levels(low, high)
    paths["grid"] = "".join(f"M0 {y(level)}H{places}" for level in levels)
    for at, (day, amount, floor) in enumerate(zip(days, pnl, floors, strict=True)):
        if amount is not None:
            paths["bars" if day.final else "open"] += f"M{at}.1 {y(0)}V{y(amount)}h.8V{y(0)}z"
            paths["exceptions"] += f"M{at}.5 {y(amount)}h.001" if is_beyond_var(day) else ""
        if floor is not None:
            joined = at > 0 and floors[at - 1] is not None
            paths["var"] += f"V{y(floor)}h1" if joined else f"M{at} {y(floor)}h1"
    reading = f"Bars: each day's P&L on its opening positions, in {days[-1].currency}."
    reading += " Line: the opening VaR, as a loss." * bool(paths["var"])
    reading += " Dots: exceptions." * bool(paths["exceptions"])
    reading += " Grey: the day so far." * bool(paths["open"])
    if gaps := pnl.count(None):
        reading += f" Days with no P&L, left blank: {gaps}."
    drawing = tag(
        "svg",
        tag("title", reading),
        *(tag("path", d=path, class_=name) for name, path in paths.items() if path),
        viewBox=f"0 0 {places} 100",
        preserveAspectRatio="none",
        role="img",
    )
    labels = (tag("span", _short(level), style=f"top:{y(level)}%") for level in levels)
    first, last = days[0].day, days[-1].day
    ends = [first, last] if len(days) == places else [f"{first} to {last}"]
    return tag(
        "figure",
        tag("div", drawing, *labels, class_="plot"),
        tag("div", *(tag("span", each) for each in ends), class_="days"),
        tag("figcaption", reading),
    )


def _levels(low: float, high: float) -> list[float]:
    """Three to six round amounts."""
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(power * each for each in (1, 2, 5, 10, 20) if power * each * 6 >= high - low)
    return [step * each for each in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _short(amount: float) -> str:
    unit, suffix = next((each for each in _UNITS if abs(amount) >= each[0]), (1.0, ""))
    return f"{amount / unit:.4g}{suffix}".replace("-", "\u2212")
