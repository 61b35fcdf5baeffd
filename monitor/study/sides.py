"""The tail of one side's losses: its fits, their intervals and tests, and what a report draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from monitor.study.attempts import Attempts
from monitor.study.results import (
    Estimate,
    GevStudy,
    GpdStudy,
    Parameter,
    Side,
    SideCharts,
    SideStudy,
)
from riskcore.arrays import Floats
from riskcore.diagnostics.bootstrap import TailBootstrap
from riskcore.diagnostics.goodness import gumbel_test, sherman_test
from riskcore.diagnostics.profile import TailProfile
from riskcore.diagnostics.quantiles import exponential_qq, fitted_qq, normal_qq, tail_curve
from riskcore.diagnostics.results import Quantity
from riskcore.diagnostics.thresholds import mean_excess, shape_by_threshold
from riskcore.model import ModelSettings
from riskcore.tails.gev import fit_gev
from riskcore.tails.gpd import GpdTail, fit_gpd

_PROFILED: tuple[Quantity, ...] = ("xi", "var", "cvar")


@dataclass
class _Fits:
    """Made once, for the tables and the charts. One that fails raises its FitError at each use."""

    losses: Floats
    fraction: float

    @cached_property
    def tail(self) -> GpdTail:
        return fit_gpd(self.losses, self.fraction)

    @cached_property
    def profile(self) -> TailProfile:
        return TailProfile(self.tail)

    @cached_property
    def bootstrap(self) -> TailBootstrap:
        return TailBootstrap(self.tail)


def study_side(
    side: Side, returns: Floats, confidence: float, model: ModelSettings, charts: bool
) -> SideStudy:
    losses = -returns if side == "long" else returns
    fits, attempt = _Fits(losses, model.tail_fraction), Attempts()
    return SideStudy(
        side,
        attempt("gpd", _gpd, fits, confidence),
        attempt("gev", _gev, losses, confidence, model.gev_block),
        attempt.missing,
        _charts(fits, confidence) if charts else None,
    )


def with_errors(
    fit: object, names: tuple[str, ...], errors: dict[str, float] | None
) -> dict[str, Parameter]:
    return {name: Parameter(getattr(fit, name), errors[name] if errors else None) for name in names}


def _gpd(fits: _Fits, confidence: float) -> GpdStudy:
    tail, attempt = fits.tail, Attempts()
    values = tail.xi, tail.sigma, tail.var(confidence), tail.cvar(confidence)

    def estimate(name: Quantity, value: float) -> Estimate:
        return Estimate(
            value,
            attempt(f"{name} profile", lambda: fits.profile.interval(name, confidence)),
            attempt(f"{name} bootstrap", lambda: fits.bootstrap.interval(name, confidence)),
        )

    pairs = zip(get_args(Quantity), values, strict=True)
    estimates = {name: estimate(name, value) for name, value in pairs}
    return GpdStudy(
        tail.threshold, tail.exceedances, tail.log_likelihood, estimates, attempt.missing
    )


def _gev(losses: Floats, confidence: float, block: int) -> GevStudy:
    fit, attempt = fit_gev(losses, block), Attempts()
    return GevStudy(
        block,
        len(fit.maxima),
        with_errors(fit, ("mu", "sigma", "xi"), attempt("standard_errors", fit.standard_errors)),
        fit.log_likelihood,
        fit.var(confidence),
        fit.cvar(confidence),
        attempt("gumbel", gumbel_test, fit),
        sherman_test(fit),
        attempt.missing,
    )


def _charts(fits: _Fits, confidence: float) -> SideCharts:
    attempt, losses, profiles = Attempts(), fits.losses, {}
    for name in _PROFILED:
        if curve := attempt(f"{name} profile", lambda q: fits.profile.curve(q, confidence), name):
            profiles[name] = curve
    return SideCharts(
        attempt("mean_excess", mean_excess, losses),
        attempt("shapes", shape_by_threshold, losses),
        attempt("normal_qq", normal_qq, losses),
        attempt("exponential_qq", lambda: exponential_qq(fits.tail)),
        attempt("fitted_qq", lambda: fitted_qq(fits.tail)),
        attempt("tail", lambda: tail_curve(losses, fits.tail)),
        profiles,
        attempt("region", lambda: fits.profile.joint_region(confidence)),
        attempt("cloud", lambda: fits.bootstrap.cloud(confidence)),
        attempt.missing,
    )
