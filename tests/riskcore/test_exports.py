import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import riskcore

# A promise to users: a name may be added here, and not removed or renamed.
PUBLIC = {
    "riskcore": """
        BookSettings BookSnapshot CornishFisher Decision Description EngineSettings Event
        FeedSettings Fill FitError Frame GarchFit GevFit GpdTail InstrumentSettings
        InstrumentSnapshot LimitSettings ModelSettings Positions Risk RiskEngine SettingsError
        StudentT TailBootstrap TailProfile Ticks Verdict ar1_horizon_variance
        autocorrelation_factor describe ewma_variances exponential_qq fit_cornish_fisher
        fit_ewma_decay fit_garch fit_gev fit_gpd fit_student_t fit_var_x fitted_qq gumbel_test
        historical_risk horizon_variance log_returns make_ticks mean_excess mixture_risk
        monte_carlo_risk normal_qq normal_risk reduce_ticks risk rolling_volatility
        shape_by_threshold sherman_test simple_returns tail_index
    """,
    "riskcore.explanation": "Allocation normal_allocation scenario_allocation",
    "riskcore.validation": """
        DieboldMariano DynamicQuantile LikelihoodRatio ShortfallTest Validation Zone
        breach_after_breach christoffersen conditional_coverage diebold_mariano dynamic_quantile
        fz0_loss kupiec quantile_loss shortfall_test shortfall_thresholds traffic_light validate
    """,
}


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("riskcore.times", {"numba", "scipy"}),
        ("riskcore.validation", {"numba", "scipy"}),
        ("riskcore.methods", {"scipy.stats"}),
    ],
)
def test_import_leaves_slow_modules_unloaded(module, unwanted, pytestconfig):
    command = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = set(subprocess.check_output(command, text=True, cwd=pytestconfig.rootpath).split())
    assert module in loaded
    assert not unwanted & loaded


def test_every_export_resolves_and_other_names_do_not():
    assert [getattr(riskcore, name).__name__ for name in riskcore.__all__] == riskcore.__all__
    assert not hasattr(riskcore, "fit_nothing")


@pytest.mark.parametrize("module", PUBLIC)
def test_exports_are_the_promised_names_and_the_manual_lists_each(module, pytestconfig):
    names = PUBLIC[module].split()
    assert sorted(import_module(module).__all__) == names
    manual = (pytestconfig.rootpath / "docs" / "reference" / "python.md").read_text()
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_type_checkers_see_the_same_exports():
    source = Path(riskcore.__file__).read_text()
    assert sorted(re.findall(r"import (\w+) as \1", source)) == sorted(riskcore.__all__)
