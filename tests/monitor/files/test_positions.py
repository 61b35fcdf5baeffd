import pytest

from monitor.config import load_config
from monitor.errors import InputError
from monitor.files.positions.reading import parse_positions
from tests.support.monitor_process import tailwatch
from tests.support.read_files import advice, holdings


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


@pytest.fixture
def file(tmp_path):
    def write(content, name="p.csv"):
        (tmp_path / name).write_text(content.replace(" / ", "\n"), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "content",
    [
        "A,100 / B,-30",
        "symbol,qty,is_short / A,100,False / B,30,True",
        "symbol,qty,sign / A,100,1 / B,30,-1",
        "symbol,qty (000s) / A,0.1 / B,-0.03",
        "symbol,opening qty,closing quantity / A,5,100 / B,7,-30",
        "Row Labels,Sum of Quantity / Tech,100 / A,100 / Oil,-30 / B,-30",
        "symbol,qty / A,100 / B,-30 / All,70",
        "Stocks / symbol,qty / A,100 /  / Written options / symbol,qty / B,30",
        '{"A": 100, "B": -30}',
        "``` / symbol,qty / A,１００ / B,-30 / ```",
        "symbol,long,short / A,100, / B,,30",
        "symbol,qty,B/S / A,100,B / B,30,S",
        "symbol,side,qty / A,long,100 / B,short,-30",
        "symbol,qty,Term / A,100,Short / B,-30,Long",
        "symbol,qty,price,market value / A,100,2.5,250 / B,30,1.5,-45",
        "Long positions / symbol,qty / A,100 /  / Short positions / symbol,qty / B,30",
        "symbol,qty / Long / A,100 / Short / B,30",
        "Position,Symbol,Stück / 1,A,100 / 2,B,-30",
        "tunnus,hinta,määrä,arvo / A,2.5,100,250 / B,1.5,-30,-45",
        "symbol,qty,taso / A,100,yht / A,60,erä / A,40,erä / B,-30,yht",
        "symbol,qty,cost / A,100,9 / 03/15/2023,60,8 / 04/17/2023,40,10 / B,-30,2",
        "symbol,qty,acquired / A,60,2023-01-05 / A,40,2023-06-05 / B,-30,2023-01-05",
        "symbol,qty / A,100 / B,-30 / ,70 /  / Number of positions,2",
        "Trades / symbol,qty,price / C,5,2 /  / Positions / symbol,qty / A,100 / B,-30",
        '{"positions": [{"symbol": "A", "qty": "100"}, {"symbol": "B", "qty": -30}]}',
    ],
)
def test_sides_lots_and_sections(file, content):
    assert holdings(file(content)).positions == {"A": 100, "B": -30}


def test_a_ticker_is_no_total_and_no_cash(file):
    content = "symbol,name,qty,price,type / CASH,Bank,7,50,Cash / TOTAL,Oil,8,60,Cash"
    assert holdings(file(content)).positions == {"CASH": 7, "TOTAL": 8}


@pytest.mark.parametrize(
    ("content", "cause", "readings"),
    [
        ("account,symbol,qty / x,A,1 / y,A,2", "several books or accounts", [{"A": 1}, {"A": 3}]),
        (
            "date,symbol,qty / 2024-01-15,A,1 / 2024-01-16,A,2",
            "several dates",
            [{"A": 2}, {"A": 3}],
        ),
        (
            "Joint / symbol,qty / A,1 /  / Pension / symbol,qty / B,2",
            "tables",
            [{"A": 1}, {"A": 1, "B": 2}],
        ),
        (
            "symbol,qty,type / A,100,Stock / A,-1,Call",
            "an option",
            [{"A Stock": 100, "A Call": -1}],
        ),
        ("symbol,qty,status / A,1,Open / B,2,Closed", "not be held", [{"A": 1}]),
        (
            "symbol,qty,month / A,1,H / A,-1,M",
            "not be lots",
            [{"A": -1}, {"A H": 1, "A M": -1}, {"A": 0}],
        ),
        ("symbol,amount / A,5000", "not money", [{"A": 5000}]),
        (
            "symbol,position,swap / A,50012345,0 / B,50012399,0",
            "an id",
            [{"A": 50012345, "B": 50012399}],
        ),
        ("symbol,side,qty / A,long,-1", "yet negative", [{"A": -1}]),
        ("symbol,qty / A,1 / B,n/a", "line 3", [{"A": 1}]),
        (
            "symbol,qty,p,x / A,4,2.5,10 / B,2,1.5,-3",
            "x is negative",
            [{"A": 4, "B": -2}, {"A": 4, "B": 2}],
        ),
        ("symbol,qty,strike / A,1, / A,2,50", "is an option", [{"A": 1, "A 50": 2}]),
    ],
)
def test_each_advised_flag_gives_one_of_the_readings(file, content, cause, readings):
    message, flags = advice(holdings, path := file(content))
    assert cause in message
    assert [holdings(path, flag).positions for flag in flags] == readings


def test_a_side_in_codes_is_named_by_the_user(file):
    path = file("symbol,side,qty / A,1,100 / B,2,30")
    assert "--short" in advice(holdings, path)[0]
    assert holdings(path, "--short 2").positions == {"A": 100, "B": -30}


def test_a_configuration_takes_the_same_options_as_keys(file):
    file("account;symbol;qty / x;A;1.500 / y;B;2")
    with pytest.raises(InputError, match='decimal = ","'):
        load_config(file('books.b.positions = "p.csv"', "desk.toml"))
    entry = '{ path = "p.csv", decimal = ",", where = { account = "x" } }'
    config = load_config(file(f"books.b.positions = {entry}", "desk.toml"))
    assert config.books["b"].positions == {"A": 1500}


def test_init_writes_the_real_portfolio_and_names_what_has_no_prices(file):
    prices = file(
        "date,A,B,BRK-B,EURUSD=X / 2024-01-15,10,20,30,1.1 / 2024-01-16,10,20,30,1.1", "h.csv"
    )
    held = file('symbol,qty,ccy,multiplier / A,"1,500",USD,1 / B,-3,EUR,50 / BRK.B,1,USD,1')
    refused = tailwatch("init", prices, "--positions", held)
    assert "--positions-decimal ." in refused.stderr
    result = tailwatch("init", prices, "--positions", held, "--positions-decimal", ".")
    assert "no prices for 1 holding(s)" in result.stderr
    assert "BRK.B (the prices have BRK-B)" in result.stderr
    config = load_config(file(result.stdout, "desk.toml"))
    assert config.books["desk"].positions == {"A": 1500, "B": -3, "BRK.B": 1}
    assert (config.instruments["B"].currency, config.instruments["B"].multiplier) == ("EUR", 50)
    assert config.new_catalogue().needs("B", config.books["desk"].currency) == ["B", "EURUSD=X"]
