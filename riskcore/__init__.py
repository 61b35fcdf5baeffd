"""Statistics and the deterministic risk engine.

Losses are positive, a confidence is a fraction such as 0.99, and `xi` is positive for heavy tails.
The public API is `__all__`, here and in `validation` and `explanation`; all else is private.
Exports load on first use, so that importing a light module does not import numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from riskcore.books.changes import Fill as Fill
    from riskcore.books.changes import Positions as Positions
    from riskcore.books.limit_settings import LimitSettings as LimitSettings
    from riskcore.books.settings import BookSettings as BookSettings
    from riskcore.description import Description as Description
    from riskcore.description import describe as describe
    from riskcore.description import log_returns as log_returns
    from riskcore.description import simple_returns as simple_returns
    from riskcore.diagnostics.bootstrap import TailBootstrap as TailBootstrap
    from riskcore.diagnostics.goodness import gumbel_test as gumbel_test
    from riskcore.diagnostics.goodness import sherman_test as sherman_test
    from riskcore.diagnostics.profile import TailProfile as TailProfile
    from riskcore.diagnostics.quantiles import exponential_qq as exponential_qq
    from riskcore.diagnostics.quantiles import fitted_qq as fitted_qq
    from riskcore.diagnostics.quantiles import normal_qq as normal_qq
    from riskcore.diagnostics.thresholds import mean_excess as mean_excess
    from riskcore.diagnostics.thresholds import shape_by_threshold as shape_by_threshold
    from riskcore.engine.engine import RiskEngine as RiskEngine
    from riskcore.errors import FitError as FitError
    from riskcore.errors import SettingsError as SettingsError
    from riskcore.feed.columns import make_ticks as make_ticks
    from riskcore.feed.frames import Frame as Frame
    from riskcore.feed.frames import reduce_ticks as reduce_ticks
    from riskcore.feed.ticks import Ticks as Ticks
    from riskcore.limits.decisions import Decision as Decision
    from riskcore.methods.series import Risk as Risk
    from riskcore.methods.series import risk as risk
    from riskcore.model import ModelSettings as ModelSettings
    from riskcore.products.base.terms import InstrumentSettings as InstrumentSettings
    from riskcore.results import BookSnapshot as BookSnapshot
    from riskcore.results import Event as Event
    from riskcore.results import InstrumentSnapshot as InstrumentSnapshot
    from riskcore.results import Verdict as Verdict
    from riskcore.settings import EngineSettings as EngineSettings
    from riskcore.settings import FeedSettings as FeedSettings
    from riskcore.tails.cornish_fisher import CornishFisher as CornishFisher
    from riskcore.tails.cornish_fisher import fit_cornish_fisher as fit_cornish_fisher
    from riskcore.tails.empirical import historical_risk as historical_risk
    from riskcore.tails.gev import GevFit as GevFit
    from riskcore.tails.gev import fit_gev as fit_gev
    from riskcore.tails.gpd import GpdTail as GpdTail
    from riskcore.tails.gpd import fit_gpd as fit_gpd
    from riskcore.tails.mixture import mixture_risk as mixture_risk
    from riskcore.tails.normal import normal_risk as normal_risk
    from riskcore.tails.simulation import monte_carlo_risk as monte_carlo_risk
    from riskcore.tails.student_t import StudentT as StudentT
    from riskcore.tails.student_t import fit_student_t as fit_student_t
    from riskcore.tails.student_t import fit_var_x as fit_var_x
    from riskcore.tails.student_t import tail_index as tail_index
    from riskcore.volatility.ewma import ewma_variances as ewma_variances
    from riskcore.volatility.ewma import fit_ewma_decay as fit_ewma_decay
    from riskcore.volatility.garch import GarchFit as GarchFit
    from riskcore.volatility.garch import fit_garch as fit_garch
    from riskcore.volatility.horizons import ar1_horizon_variance as ar1_horizon_variance
    from riskcore.volatility.horizons import autocorrelation_factor as autocorrelation_factor
    from riskcore.volatility.horizons import horizon_variance as horizon_variance
    from riskcore.volatility.rolling import rolling_volatility as rolling_volatility

_MODULES = {
    "BookSettings": "books.settings",
    "BookSnapshot": "results",
    "CornishFisher": "tails.cornish_fisher",
    "Decision": "limits.decisions",
    "Description": "description",
    "EngineSettings": "settings",
    "Event": "results",
    "FeedSettings": "settings",
    "Fill": "books.changes",
    "FitError": "errors",
    "Frame": "feed.frames",
    "GarchFit": "volatility.garch",
    "GevFit": "tails.gev",
    "GpdTail": "tails.gpd",
    "InstrumentSettings": "products.base.terms",
    "InstrumentSnapshot": "results",
    "LimitSettings": "books.limit_settings",
    "ModelSettings": "model",
    "Positions": "books.changes",
    "Risk": "methods.series",
    "RiskEngine": "engine.engine",
    "SettingsError": "errors",
    "StudentT": "tails.student_t",
    "TailBootstrap": "diagnostics.bootstrap",
    "TailProfile": "diagnostics.profile",
    "Ticks": "feed.ticks",
    "Verdict": "results",
    "ar1_horizon_variance": "volatility.horizons",
    "autocorrelation_factor": "volatility.horizons",
    "describe": "description",
    "ewma_variances": "volatility.ewma",
    "exponential_qq": "diagnostics.quantiles",
    "fit_cornish_fisher": "tails.cornish_fisher",
    "fit_ewma_decay": "volatility.ewma",
    "fit_garch": "volatility.garch",
    "fit_gev": "tails.gev",
    "fit_gpd": "tails.gpd",
    "fit_student_t": "tails.student_t",
    "fit_var_x": "tails.student_t",
    "fitted_qq": "diagnostics.quantiles",
    "gumbel_test": "diagnostics.goodness",
    "historical_risk": "tails.empirical",
    "horizon_variance": "volatility.horizons",
    "log_returns": "description",
    "make_ticks": "feed.columns",
    "mean_excess": "diagnostics.thresholds",
    "mixture_risk": "tails.mixture",
    "monte_carlo_risk": "tails.simulation",
    "normal_qq": "diagnostics.quantiles",
    "normal_risk": "tails.normal",
    "reduce_ticks": "feed.frames",
    "risk": "methods.series",
    "rolling_volatility": "volatility.rolling",
    "shape_by_threshold": "diagnostics.thresholds",
    "sherman_test": "diagnostics.goodness",
    "simple_returns": "description",
    "tail_index": "tails.student_t",
}
__all__ = list(_MODULES)

# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'riskcore' has no attribute {name!r}")
        return getattr(import_module(f"riskcore.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
