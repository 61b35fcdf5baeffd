"""What a worker that takes a shard over must make up for."""

from collections import deque

import pytest

from agents.messages.batches import Booking, LogInput, ReducedBatch
from agents.shard.replica import History, Replica, Tools
from agents.storage.layout import Layout
from riskcore.books.changes import Fill
from riskcore.limits.reservations import Reservation, Reservations
from tests.support.markets import settings_for


def replica_after(books, *fills):
    replica = Replica(
        settings_for(books), Layout("a log"), None, Tools(History(lambda _: []), map, lambda: 0)
    )
    for number, fill in enumerate(fills):
        at = number, 0
        replica.apply(LogInput(at, [ReducedBatch(0, at, at, None, [Booking([fill], 1)])]))
    return replica


def test_a_new_lead_writes_the_events_since_the_checkpoint():
    replica = replica_after({"a": {}}, *(Fill(name, "unknown", "A", 1, 1) for name in "xyz"))
    replica.lead(outbox := deque(), saved=(0, 0))
    assert [entry.id for entry in outbox] == ["fill_rejected:y", "fill_rejected:z"]


@pytest.mark.parametrize(
    ("books", "strayed"),
    [
        ({"a": {"A": 5}, "b": {}}, False),
        ({"a": {"A": 6}}, True),
        ({"a": {"A": 5, "C": 1}}, True),
        ({"a": {"A": 5}, "b": {"C": 1}}, True),
        ({"b": {}}, True),
    ],
)
def test_a_fill_booked_under_another_configuration_is_noticed(books, strayed):
    fills = Fill("x", "a", "A", 1, 1), Fill("y", "a", "B", 1, 1)
    lead = replica_after({"a": {"A": 5}}, fills[0]).testimony()
    assert replica_after(books, *fills).contradicts(lead.position, lead.holdings) == strayed


def test_a_fill_counts_once_against_its_reservation_however_often_it_is_replayed():
    held = Reservations([reservation := Reservation("a", "r", {"A": 1000}, 0, 10**18)])
    fills = [(Fill(f"f{n}", "a", "A", 1, 1, reservation="r"), n // 3) for n in range(200)]
    for fill, arrival in fills[:120] + fills:
        held.use(fill, arrival)
    assert reservation.filled == {"A": 200}
    assert len(reservation.counted) < 60
