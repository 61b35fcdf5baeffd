"""The table of VaR methods. A new method is one file and one line here."""

from riskcore.methods import (
    cornish_fisher,
    delta_gamma,
    evt,
    evt_adaptive,
    ewma,
    fhs,
    garch,
    gev,
    gpd,
    historical,
    monte_carlo,
    normal,
    student_t,
    var_x,
)
from riskcore.methods.base.method import Figures, Method, Scenarios

METHODS: dict[str, Method] = {
    "evt": Method(evt.figures, "scheduled"),
    "garch": Method(garch.figures),
    "ewma": Method(ewma.figures),
    "historical": Method(historical.figures, filtered=False),
    "delta_gamma": Method(delta_gamma.figures),
    "normal": Method(normal.figures, filtered=False),
    "fhs": Method(fhs.figures, refresh_over_many_bars="scheduled"),
    "student_t": Method(student_t.figures, "scheduled", filtered=False),
    "var_x": Method(var_x.figures, "scheduled", filtered=False),
    "cornish_fisher": Method(cornish_fisher.figures, "scheduled", filtered=False),
    "gpd": Method(gpd.figures, "scheduled", filtered=False),
    "gev": Method(gev.figures, "costly", filtered=False),
    "monte_carlo": Method(monte_carlo.figures, "costly"),
    "evt_adaptive": Method(
        evt_adaptive.figures, "scheduled", adaptive=True, scale=evt_adaptive.scale, restlessness=3.0
    ),
}

__all__ = ["METHODS", "Figures", "Method", "Scenarios"]
