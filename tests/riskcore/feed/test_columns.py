import numpy as np
import pytest

from riskcore import make_ticks
from riskcore.times import DAY

DAYS = np.array(["1970-01-02", "1970-01-03"], "datetime64[D]")
GOOD = {"symbols": ["A", "B"], "times": DAYS, "prices": [1, 2]}


@pytest.mark.parametrize("unit", ["D", "s", "us", "ns"])
def test_times_in_any_unit_become_nanoseconds(unit):
    times = DAYS[[0, 0, 1]].astype(f"datetime64[{unit}]")
    ticks = make_ticks(np.array(["B", "A", "B"]), times, [1, -2, 3], spacing="1d", signed={"A"})
    assert (ticks.symbols, ticks.codes.tolist(), ticks.span) == (("B", "A"), [0, 1, 0], DAY)
    assert (ticks.times.tolist(), ticks.prices.tolist()) == ([DAY, DAY, 2 * DAY], [1, -2, 3])


def test_empty_columns_are_no_ticks():
    assert len(make_ticks([], [], [])) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"symbols": "AB"}, "a symbol for each tick"),
        ({"symbols": ["A"]}, "three columns of one length"),
        ({"symbols": ["A", None]}, "symbols has None"),
        ({"symbols": ["A", " B"]}, "symbols has ' B'"),
        ({"times": [1, 2]}, "give datetime64"),
        ({"times": np.array(["2020", "NaT"], "datetime64[ns]")}, r"times\[1\] is NaT"),
        ({"times": np.array(["2600", "2020"], "datetime64[D]")}, r"times\[0\] is 2600"),
        ({"prices": [1, 0]}, r"prices\[1\] is 0"),
        ({"prices": [np.nan, 1], "signed": {"A"}}, r"prices\[0\] is nan"),
        ({"spacing": "daily"}, "not a duration"),
    ],
)
def test_bad_columns_are_refused_with_the_cause(change, message):
    with pytest.raises(ValueError, match=message):
        make_ticks(**GOOD | change)
