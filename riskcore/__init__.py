"""Statistics and the deterministic risk engine.

Losses are positive, a confidence is a fraction such as 0.99, and `xi` is positive for heavy tails.
Exports load on first use, so that importing a light module does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from riskcore.errors import FitError as FitError
    from riskcore.methods.series import Risk as Risk
    from riskcore.methods.series import risk as risk
    from riskcore.model import ModelSettings as ModelSettings
    from riskcore.tails.empirical import historical_risk as historical_risk
    from riskcore.tails.gpd import GpdTail as GpdTail
    from riskcore.tails.gpd import fit_gpd as fit_gpd
    from riskcore.tails.mixture import mixture_risk as mixture_risk
    from riskcore.volatility.ewma import ewma_variances as ewma_variances
    from riskcore.volatility.garch import GarchFit as GarchFit
    from riskcore.volatility.garch import fit_garch as fit_garch

_MODULES = {
    "FitError": "errors",
    "GarchFit": "volatility.garch",
    "GpdTail": "tails.gpd",
    "ModelSettings": "model",
    "Risk": "methods.series",
    "risk": "methods.series",
    "ewma_variances": "volatility.ewma",
    "fit_garch": "volatility.garch",
    "fit_gpd": "tails.gpd",
    "historical_risk": "tails.empirical",
    "mixture_risk": "tails.mixture",
}
__all__ = list(_MODULES)

# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'riskcore' has no attribute {name!r}")
        return getattr(import_module(f"riskcore.{_MODULES[name]}"), name)
