from hypothesis import given
from hypothesis import strategies as st

from agents.messages.batches import ReducedBatch, RejectedInput
from agents.messages.frames import decode_frame, divide_frame, encode_reduced
from agents.shard.reassembly import Reassembly


def batch(source, length):
    text = "".join(map(str, range(length)))
    return ReducedBatch(source, (0, 0), (9, 0), None, [], [RejectedInput("id", "bad", "", text)])


def pieces_of(reduced, *limits):
    messages = [encode_reduced(reduced)]
    for largest in limits:
        messages = [part for each in messages for part in divide_frame(each, largest)]
    assert max(map(len, messages)) <= limits[-1]
    return [decode_frame(each, "a test") for each in messages]


@given(st.integers(0, 900), st.integers(400, 900), st.integers(256, 900), st.randoms())
def test_pieces_that_interleave_and_are_divided_again_come_together_across_restarts(
    length, first_limit, later_limit, chance
):
    batches = [batch(0, length), batch(-1, length + 7)]
    queues = [pieces_of(each, first_limit, later_limit) for each in batches]
    reassembly, found = Reassembly([]), []
    while queues := [each for each in queues if each]:
        found.append(reassembly.whole(chance.choice(queues).pop(0)))
        reassembly = Reassembly(reassembly.pieces)
    assert sorted(filter(None, found), key=lambda each: -each.source) == batches
    assert reassembly.pieces == []


def test_the_pieces_that_a_crashed_writer_left_are_dropped_once_the_batch_is_applied():
    reduced, reassembly = batch(0, 900), Reassembly([])
    abandoned, other_source = pieces_of(reduced, 500)[:2], pieces_of(batch(1, 900), 500)[:1]
    *early, last = map(reassembly.whole, abandoned + other_source + pieces_of(reduced, 700))
    assert (any(early), last) == (False, reduced)
    reassembly.forget_up_to(reduced)
    assert reassembly.pieces == other_source
