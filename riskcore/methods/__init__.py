"""The table of VaR methods. A new method is one file and one line here."""

from riskcore.methods import delta_gamma, evt, ewma, garch, historical
from riskcore.methods.method import Figures, Method, Scenarios

METHODS: dict[str, Method] = {
    "evt": Method(evt.figures, "scheduled"),
    "garch": Method(garch.figures),
    "ewma": Method(ewma.figures),
    "historical": Method(historical.figures, filtered=False),
    "delta_gamma": Method(delta_gamma.figures),
}

__all__ = ["METHODS", "Figures", "Method", "Scenarios"]
