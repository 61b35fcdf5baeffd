import pytest

from riskcore.tails.gpd import fit_gpd


@pytest.fixture(scope="session")
def nasdaq(percent_returns):
    """The published tails of a long and a short position."""
    returns = percent_returns("daily/nasdaq_1996_2006.csv")["IXIC"]
    return {"long": fit_gpd(-returns, 0.05), "short": fit_gpd(returns, 0.05)}
