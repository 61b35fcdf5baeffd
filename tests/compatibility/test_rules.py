"""The comparisons tell a break from an addition."""

import pytest

from tests.compatibility.states.figures import differences
from tests.compatibility.surface.facts import breaks


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"takes": ["float", "null"]}, {"takes": ["float"]}),
        ({"takes": ["=a", "=b"]}, {"takes": ["=a", "=c"]}),
        ({"gives": ["=a", "=b"]}, {"gives": ["=a"]}),
        ({"gives": ["=a"]}, {"gives": ["=a", "null"]}),
        ({"gives": ["number"]}, {"gives": ["null", "number"]}),
        ({"default": "0.99"}, {"default": "0.95"}),
        ({"default": None}, {}),
        ({"position": 1}, {"position": 2}),
        ({"keyword": True}, {}),
        ({}, {"required": True}),
        ({"always": True}, {}),
        ({"high": 1000}, {"high": 100}),
        ({}, {"low": 1}),
    ],
)
def test_a_change_of_meaning_is_a_break(old, new):
    assert len(breaks({"f x": old}, {"f x": new})) == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"takes": ["float"]}, {"takes": ["float", "null"]}),
        ({"gives": ["=a"]}, {"gives": ["=a", "=b"]}),
        ({"required": True}, {"default": "1"}),
        ({"keyword": True}, {"keyword": True, "position": 3}),
        ({"high": 100, "low": 1}, {"high": 1000}),
    ],
)
def test_a_widening_is_none(old, new):
    assert breaks({"f x": old}, {"f x": new}) == []


def test_a_name_may_come_unless_old_callers_must_supply_it_and_may_not_go():
    required = {"required": True}
    assert breaks({"f": {}}, {"f": {}, "f x": {"default": "1"}, "g": {}, "g x": required}) == []
    assert breaks({"f": {}}, {"f": {}, "f x": required}) == ["f x: is new and required"]
    assert breaks({"f": {}}, {}) == ["f: is gone"]


def test_figures_may_gain_fields_and_differ_by_rounding_only():
    released = {"risk": [{"var": 100.0, "breaches": 3}]}
    assert differences(released, {"risk": [{"var": 100 + 1e-9, "breaches": 3, "new": 1}]}) == []
    assert differences(released, {"risk": []}) == ["/risk had 1 entries, and has 0"]
    assert differences(released, {"risk": [{"var": 100.01}]}) == [
        "/risk/0/breaches is gone",
        "/risk/0/var was 100.0, and is 100.01",
    ]
