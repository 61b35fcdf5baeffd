"""The tables of one series' study."""

import math
from collections.abc import Iterator, Mapping

from monitor.backtest.verdict_tables import format_figure, format_level
from monitor.reports.markup import Html, note, table, tag
from monitor.study.results import GevStudy, GpdStudy, MethodFigure, Parameter, Study
from riskcore.description import Description
from riskcore.diagnostics.results import Interval
from riskcore.methods import METHODS

_BASES = {True: "last bar", False: "whole sample"}
_SYMBOLS = {"xi": "Shape ξ", "sigma": "Scale σ", "mu": "Location μ"}


def risk_tables(study: Study) -> Iterator[Html]:
    yield note(
        f"{study.returns:,} returns over {study.bar}, from {study.first[:10]} to {study.last[:10]}."
    )
    levels = sorted({each.confidence for each in study.risk})
    headings = [f"{format_level(level)} {name}" for level in levels for name in ("VaR", "CVaR")]
    for side in study.sides:
        figures = [each for each in study.risk if each.side == side.side]
        cells = {(each.method, each.confidence): each for each in figures}
        methods = dict.fromkeys(each.method for each in figures)
        rows = (
            [
                method,
                _BASES[METHODS[method].filtered],
                *(text for level in levels for text in _figures(cells.get((method, level)))),
            ]
            for method in sorted(methods, key=lambda name: not METHODS[name].filtered)
        )
        yield tag("h3", f"{side.side.capitalize()}: loss over {study.bar}, in % of the position")
        yield table(("method", "basis"), headings, rows)
        noted: dict[str, dict[str, None]] = {}
        for each in figures:
            if each.note or each.doubtful:
                text = f"{'* ' if each.doubtful else ''}{each.note or 'doubtful'}"
                noted.setdefault(text, {})[each.method] = None
        yield from (note(f"{', '.join(names)}: {text}") for text, names in noted.items())


def fit_tables(study: Study) -> Iterator[Html]:
    if study.description:
        yield from _description(study.description)
    if garch := study.garch:
        yield tag("h3", "Volatility: GARCH(1,1)")
        yield _parameters(garch.parameters, {})
        yield note(
            f"Returns are fractions. Persistence is {garch.persistence:.4f}, and the next bar's "
            f"volatility is {_percent(garch.next_volatility)}%."
        )
        yield from _reasons(garch.missing)
    yield from _reasons(study.missing)
    for side in study.sides:
        name = side.side.capitalize()
        if side.gpd:
            yield tag("h3", f"{name}: losses over a threshold (GPD)")
            yield from _gpd(side.gpd, format_level(study.confidence))
        if side.gev:
            yield tag("h3", f"{name}: the worst loss of each block (GEV)")
            yield from _gev(side.gev)
        yield from _reasons({f"{side.side} {part}": why for part, why in side.missing.items()})


def _description(returns: Description) -> Iterator[Html]:
    cells = {
        "mean (%)": _percent(returns.mean),
        "volatility (%)": _percent(returns.volatility),
        "semideviation (%)": _percent(returns.semideviation),
        "skewness": _number(returns.skewness),
        "excess kurtosis": _number(returns.excess_kurtosis),
        "Jarque-Bera": f"{returns.jarque_bera:,.1f}",
        "normality": _p_value(returns.jarque_bera_p),
    }
    yield tag("h3", "Returns")
    yield table((), list(cells), [list(cells.values())])


def _gpd(fit: GpdStudy, level: str) -> Iterator[Html]:
    names = _SYMBOLS | {"var": f"{level} VaR", "cvar": f"{level} CVaR"}
    rows = []
    for quantity, each in fit.estimates.items():
        scale, unit = (1, "") if quantity == "xi" else (100, " (%)")
        intervals = (_interval(interval, scale) for interval in (each.profile, each.bootstrap))
        rows.append([names[quantity] + unit, _number(scale * each.value), *intervals])
    yield table(("",), ("estimate", "95% by profile likelihood", "95% by bootstrap"), rows)
    yield note(f"{fit.exceedances:,} losses pass the threshold of {_percent(fit.threshold)}%.")
    yield from _reasons(fit.missing)


def _gev(fit: GevStudy) -> Iterator[Html]:
    yield _parameters(fit.parameters, _SYMBOLS)
    gumbel = f" The test of ξ = 0 has {_p_value(fit.gumbel.p_value)}." if fit.gumbel else ""
    yield note(
        f"{fit.blocks:,} blocks of {fit.block} bars; losses are fractions. Sherman's test of the "
        f"fit has {_p_value(fit.sherman.p_value)}.{gumbel} A p-value under 0.05 rejects."
    )
    yield from _reasons(fit.missing)


def _parameters(parameters: Mapping[str, Parameter], names: Mapping[str, str]) -> Html:
    rows = (
        [names.get(name, name), f"{each.value:.4g}", format_figure(each.standard_error, ".2g")]
        for name, each in parameters.items()
    )
    return table(("",), ("estimate", "standard error"), rows)


def _reasons(missing: Mapping[str, str]) -> Iterator[Html]:
    for part, reason in missing.items():
        yield tag("p", f"No {part.replace('_', ' ')}: {reason}", class_="missing")


def _figures(figure: MethodFigure | None) -> list[str]:
    if figure is None:
        return ["-", "-"]
    mark = "* " if figure.doubtful else ""
    return ["-" if each is None else mark + _percent(each) for each in (figure.var, figure.cvar)]


def _interval(interval: Interval | None, scale: float) -> str:
    return " to ".join(_number(scale * end) for end in interval) if interval else "-"


def _p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def _percent(fraction: float) -> str:
    return _number(100 * fraction)


def _number(value: float) -> str:
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return format_figure(value, ",.3f" if abs(value) >= 0.1 else "#.3g")
