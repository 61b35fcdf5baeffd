import pytest

from monitor.errors import InputError
from monitor.files.positions.reading import parse_positions


@pytest.mark.parametrize(
    "content",
    [
        b"symbol,quantity\nSPY,1000\nBRK.B,-2.5\nTotal,997.5",
        "Desk\r\n\r\nQty;Ticker\r\n400;SPY\r\n-2.5; BRK.B\r\n600;SPY\r\n;\r\n".encode("utf-16"),
    ],
)
def test_positions_read_the_same_however_they_were_saved(content):
    assert parse_positions(content, "f").positions == {"SPY": 1000, "BRK.B": -2.5}


@pytest.mark.parametrize("row", ["SPY,1,000", "SPY,nan", "SPY,", ",5", "SPY,1e400"])
def test_a_bad_row_refuses_the_whole_file(row):
    with pytest.raises(InputError):
        parse_positions(f"symbol,quantity\nIBM,1\n{row}\n".encode(), "f")
