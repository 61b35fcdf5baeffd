import pytest

from tests.riskcore.cases.desk import table


@pytest.fixture(scope="session")
def stocks(market_data):
    """Gives the last 1,100 closes of some of the 20 stocks, up to a date."""
    closes = table(market_data / "daily" / "us_20_stocks.csv.gz")
    return lambda symbols, last, count=1100: closes.loc[:last, list(symbols)].tail(count).copy()
