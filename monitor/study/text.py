"""A study as it is printed: tables in percent, or JSON in fractions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import msgspec
from msgspec.structs import replace

from monitor.backtest.verdict_tables import format_level
from monitor.study.results import GarchStudy, GevStudy, GpdStudy, MethodFigure, Parameter, Study
from riskcore.description import Description
from riskcore.diagnostics.results import Interval, Significance
from riskcore.methods import METHODS

# What turns each quantity from fractions into percent.
_SCALES = {"mu": 100, "sigma": 100, "var": 100, "cvar": 100, "omega": 100**2}


def format_json(studies: Sequence[Study]) -> bytes:
    """Without the charts. An infinite figure is null."""
    series = [
        replace(study, history=None, sides=[replace(each, charts=None) for each in study.sides])
        for study in studies
    ]
    return msgspec.json.encode({"series": series})


def format_study(study: Study) -> str:
    return "\n\n".join("\n".join(section) for section in _sections(study))


def _sections(study: Study) -> Iterator[Iterable[str]]:
    symbol = study.symbol if study.symbol.isprintable() else repr(study.symbol)
    first, last = (each.removesuffix("T00:00:00.000Z") for each in (study.first, study.last))
    yield [
        f"{symbol}: {study.prices:,} prices from {first} to {last}, "
        f"the last {study.last_price:.10g}",
        f"{study.returns:,} simple returns of {study.bar} bars. Returns and losses are in percent.",
    ]
    if study.description:
        yield _description(study.description)
    if any(each.var is not None for each in study.risk):
        if study.garch:
            yield _garch(study.garch)
        if study.missing:
            yield _reasons(study.missing)
        level = format_level(study.confidence)
        for each in study.sides:
            title = f"{each.side.capitalize()} position"
            yield (
                _gpd(title, each.gpd, level)
                if each.gpd
                else [f"{title}: no GPD tail: {each.missing['gpd']}"]
            )
            yield (
                _gev(title, each.gev, level)
                if each.gev
                else [f"{title}: no GEV fit: {each.missing['gev']}"]
            )
            yield _methods(title, [figure for figure in study.risk if figure.side == each.side])
    yield [study.conclusion]


def _description(returns: Description) -> Iterator[str]:
    yield "Description"
    yield from _columns(
        [
            ["mean", f"{100 * returns.mean:.4f}"],
            ["volatility", _percent(returns.volatility)],
            ["semideviation", _percent(returns.semideviation)],
            ["skewness", f"{returns.skewness:.3f}"],
            ["excess kurtosis", f"{returns.excess_kurtosis:.3f}"],
        ]
    )
    normality = Significance(returns.jarque_bera, returns.jarque_bera_p)
    yield _verdict("Jarque-Bera", normality, "normality")


def _garch(fit: GarchStudy) -> Iterator[str]:
    yield "GARCH(1,1), constant mean, normal likelihood"
    yield from _parameters(fit.parameters, "#.4g")
    yield f"  persistence {fit.persistence:.4f}, next volatility {_percent(fit.next_volatility)}"
    yield from _reasons(fit.missing)


def _gpd(title: str, fit: GpdStudy, level: str) -> Iterator[str]:
    yield f"{title}: GPD tail of the {fit.exceedances:,} losses above {_percent(fit.threshold)}"
    labels = {"var": f"{level} VaR", "cvar": f"{level} CVaR"}
    rows = [["", "estimate", "95% profile", "95% BCa"]]
    for name, each in fit.estimates.items():
        scale = _SCALES.get(name, 1)
        intervals = (_interval(ends, scale) for ends in (each.profile, each.bootstrap))
        rows.append([labels.get(name, name), f"{scale * each.value:.3f}", *intervals])
    yield from _columns(rows)
    yield from _reasons(fit.missing)


def _gev(title: str, fit: GevStudy, level: str) -> Iterator[str]:
    yield f"{title}: GEV of the worst loss in each of {fit.blocks:,} blocks of {fit.block} bars"
    yield from _parameters(fit.parameters, ".3f")
    yield f"  {level} VaR {_percent(fit.var)}, CVaR {_percent(fit.cvar)}"
    if fit.gumbel:
        yield _verdict("Likelihood ratio", fit.gumbel, "the Gumbel, with xi = 0,")
    yield _verdict("Sherman", fit.sherman, "the fit")
    yield from _reasons(fit.missing)


def _methods(title: str, figures: Sequence[MethodFigure]) -> Iterator[str]:
    yield f"{title}: every method"
    levels = map(format_level, dict.fromkeys(each.confidence for each in figures))
    header = [cell for level in levels for cell in (f"{level} VaR", "CVaR ")]
    rows: dict[str, list[str]] = defaultdict(list)
    for each in figures:
        rows[each.method] += _percent(each.var), _percent(each.cvar) + " *"[each.doubtful]
    for conditional, heading in ((True, "at today's volatility"), (False, "over the whole sample")):
        chosen = (name for name in rows if METHODS[name].filtered == conditional)
        yield from _columns([[heading, *header], *([name, *rows[name]] for name in chosen)])
    yield from _reasons(
        {f"{'* ' * each.doubtful}{each.method}": each.note for each in figures if each.note}
    )


def _parameters(parameters: dict[str, Parameter], spec: str) -> Iterator[str]:
    rows = [["", "estimate", "std. error"]]
    for name, each in parameters.items():
        cells = (each.value, each.standard_error)
        scale = _SCALES.get(name, 1)
        rows.append(
            [name, *("-" if x is None or math.isnan(x) else format(scale * x, spec) for x in cells)]
        )
    return _columns(rows)


def _verdict(name: str, test: Significance, hypothesis: str) -> str:
    p = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
    outcome = "rejected" if test.p_value < 0.05 else "not rejected"
    return f"  {name} {test.statistic:,.3f}, {p}: {hypothesis} is {outcome} at 5%"


def _reasons(missing: dict[str, str]) -> list[str]:
    names = defaultdict(list)
    for name, reason in missing.items():
        names[reason].append(name)
    return [f"  {', '.join(each)}: {reason}" for reason, each in names.items()]


def _interval(ends: Interval | None, scale: float) -> str:
    return "-" if ends is None else f"{scale * ends.low:.3f} to {scale * ends.high:.3f}"


def _percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:.3f}"


def _columns(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for label, *cells in rows:
        yield "  ".join(["", label.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
