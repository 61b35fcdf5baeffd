import msgspec
import pytest

from riskcore import EngineSettings

PUT = {"option": "put", "underlying": "A", "strike": 1, "expiry": "2027-03-19"}
FUTURE = {"kind": "future"}


@pytest.mark.parametrize(
    ("instruments", "error"),
    [
        ({"X": {"kind": "bond"}}, "X.kind is 'bond'; choose from cash, future, fx, option, share"),
        ({"X": {"kind": "fx"}}, "X.base is missing"),
        ({"X": {"kind": "fx", "base": "EUR"}}, "X.currency is missing"),
        ({"X": {"kind": "fx", "base": "EUR", "currency": "EUR"}}, "X.base is 'EUR', as currency"),
        ({"USDJPY": {"kind": "fx", "currency": "USD"}}, "USDJPY.base is 'USD', as currency"),
        ({"X": {"kind": "cash", "splits": {"2020-01-01": 2}}}, "X.splits is only for"),
        ({"X": {"series": "S"}}, 'X.series is only for an instrument whose kind is "future"'),
        ({"X": {"expiry": "2027-03-19"}}, 'X.expiry is only for .* "future" or "option"'),
        ({"X": FUTURE | {"strike": 1}}, "X.strike is only for"),
        ({"X": FUTURE | {"inverse": True, "returns": "difference"}}, "X.inverse needs a price"),
        ({"X": FUTURE | {"series": "S", "proxy": "A"}}, "X.proxy has no use"),
        (
            {"X": FUTURE | {"series": "S"}, "Y": FUTURE | {"series": "S", "calendar": "XNYS"}},
            "Y.calendar differs from that of X",
        ),
        *(
            ({"X": {k: v for k, v in PUT.items() if k != key}}, f"X.{key} is missing")
            for key in PUT
        ),
        ({"X": PUT | {"underlying": "X"}}, "X.underlying is 'X'; name another"),
        ({"X": PUT, "A": PUT | {"underlying": "X"}}, "X.underlying is 'A'; name another"),
        ({"X": PUT, "A": {"kind": "cash"}}, "X.underlying is 'A'; name another"),
        ({"X": PUT, "A": {"returns": "difference"}}, "X.underlying is 'A', whose returns"),
        ({"X": PUT | {"volatility_symbol": "A270319P00500000"}}, "X.volatility_symbol is"),
        ({"X": PUT | {"volatility_symbol": "A"}}, "X.volatility_symbol is its underlying"),
        ({"X": PUT, "A": FUTURE | {"expiry": "2027-03-01"}}, "X.expiry is after that of A"),
        ({"X": PUT | {"rate": 5}}, "rate is 5; write a yearly fraction"),
        ({"EURUSD": {"base": "GBP", "currency": "USD"}}, "EURUSD.base is 'GBP', and its name"),
        ({"X": {"tenor": "0d"}}, "tenor: it is zero"),
        ({"X": {"tenor": "a month"}}, "tenor: 'a month' is not a duration"),
    ],
)
def test_terms_that_make_no_sense_get_an_error_that_names_the_key(instruments, error):
    with pytest.raises(msgspec.ValidationError, match=error):
        msgspec.convert({"books": {}, "instruments": instruments}, EngineSettings)
