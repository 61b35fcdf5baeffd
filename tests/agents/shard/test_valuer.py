"""A large monitor values its books in sweeps, and keeps P&L and exposure current between them."""

import json
import time
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from agents.shard import valuer as module
from agents.shard.valuer import Valuer
from riskcore.books.changes import Fill
from riskcore.books.limit_settings import LimitSettings
from riskcore.books.settings import BookSettings
from riskcore.times import MINUTE, SECOND
from tests.support.markets import OPEN, Run, bar_ticks, closes, settings_for, ticks_of

PRICES = closes(150, 8)
NOW = OPEN + 149 * MINUTE + 10 * SECOND
DESKS = list("ABCDEFGH")


@pytest.fixture
def firm(monkeypatch):
    """Each desk holds the symbol of its name. H is near a limit."""
    near = {"size": LimitSettings(measure="gross", max=1.2 * float(PRICES[-1, 7]))}
    books = {
        name: BookSettings(positions={name: 1}, parent="firm", limits=near if name == "H" else {})
        for name in DESKS
    }
    run = Run(settings_for(books | {"firm": {}})).feed(bar_ticks(PRICES))
    run.clock = time.monotonic()
    monkeypatch.setattr(
        module, "time", SimpleNamespace(monotonic=lambda: run.clock, time_ns=lambda: NOW)
    )
    for name, legs in (("_LEGS_IN_A_ROUND", 100), ("_LEGS_AT_ONCE", 60)):
        monkeypatch.setattr(module, name, legs)
    return run


def one_round(firm, valuer, books, seconds=0.2):
    firm.clock += seconds
    portions = valuer.due(firm.engine, books, everything=False)
    firm.clock += 0.001
    return [name for each in portions for name in valuer.value(firm.engine, each)[0]]


def move(firm, **factors):
    rows = [(s, NOW, PRICES[-1, DESKS.index(s)] * factor) for s, factor in factors.items()]
    firm.feed(ticks_of(*rows))


def test_a_quiet_book_shows_new_pnl_beside_risk_that_says_its_age(firm):
    one_round(firm, valuer := Valuer(lambda: None), DESKS)
    before = valuer.snapshot("A")
    move(firm, A=1.0001)
    assert one_round(firm, valuer, DESKS) == []
    exact, shown = firm.engine.snapshot("A", NOW), valuer.snapshot("A")
    for name in ("as_of", "value", "gross", "pnl_today", "greeks"):
        assert getattr(shown, name) == getattr(exact, name) != getattr(before, name)
    assert shown.price_age_seconds == exact.price_age_seconds < before.price_age_seconds
    assert (shown.risk, shown.risk_as_of) == (before.risk, before.as_of)
    assert json.loads(valuer.json("A")) == json.loads(msgspec.json.encode(shown))
    for _ in range(3):
        one_round(firm, valuer, DESKS, 1)
    assert valuer.snapshot("A") == exact


def test_changed_books_and_those_that_moved_most_or_are_near_a_limit_come_first(firm):
    one_round(firm, valuer := Valuer(lambda: None), DESKS)
    move(firm, A=1.0001, B=0.988, D=0.981, H=1.0001)
    firm.engine.book(Fill("f", "E", "E", 1, 100), NOW)
    assert one_round(firm, valuer, DESKS) == ["E", "D", "B", "H"]


def test_a_parents_diversification_counts_the_books_of_other_workers(firm):
    own, valuer = ["A", "firm"], Valuer(lambda: None)
    assert one_round(firm, valuer, own) == own
    firm.engine.book(Fill("f", "E", "E", 5, 100), NOW)
    assert one_round(firm, valuer, own) == ["firm"]
    shown, exact = (
        [each.diversification for each in book.risk]
        for book in (valuer.snapshot("firm"), firm.engine.snapshot("firm", NOW))
    )
    np.testing.assert_allclose(shown, exact, rtol=1e-12)
    assert min(shown) > 0


def test_with_no_input_the_sweeps_slow_down_until_a_tick_comes(firm):
    one_round(firm, valuer := Valuer(lambda: None), DESKS)
    assert one_round(firm, valuer, DESKS, 4) == []
    assert one_round(firm, valuer, DESKS, 1.1)
    one_round(firm, valuer, DESKS, 0)
    move(firm, A=1.0001)
    assert "A" in one_round(firm, valuer, DESKS, 1.1)


def test_a_book_that_an_overloaded_worker_has_not_reached_says_so(firm):
    one_round(firm, valuer := Valuer(lambda: None), DESKS)
    firm.clock += 14
    assert valuer.snapshot("H").status == "ok"
    firm.clock += 2
    shown = json.loads(valuer.json("H"))
    assert (shown["status"], shown["limits"][0]["state"]) == ("stale", "unknown")
    assert shown["reason"] == "the worker is behind, and valued it 16 s ago"
