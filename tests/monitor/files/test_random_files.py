"""Known prices and positions in random layouts are read right, or refused with a flag to give."""

import pytest

from monitor.errors import InputError
from monitor.files.positions.reading import parse_positions
from monitor.files.source import read_ticks
from tests.support.random_files import random_positions, random_prices


def _prices(content, path):
    path.write_bytes(content)
    series = {}
    for ticks in read_ticks([path]).batches():
        for code, time, price in zip(ticks.codes, ticks.times, ticks.prices, strict=True):
            series.setdefault(ticks.symbols[code], []).append((time, price))
    return series


def _positions(content, _):
    return parse_positions(content, "f").positions


@pytest.mark.slow
@pytest.mark.parametrize(
    ("write", "read", "count"), [(random_prices, _prices, 60), (random_positions, _positions, 300)]
)
def test_each_is_read_right_or_refused_with_its_cause(tmp_path, write, read, count):
    refusals = []
    for seed in range(count):
        written = write(seed)
        try:
            found = read(written.content, tmp_path / "X.csv")
        except InputError as error:
            refusals.append(str(error))
            continue
        if list(found) == ["X"]:  # named after its file
            found = dict(zip(written.truth, found.values(), strict=True))
        assert found == written.truth, f"seed {seed}"
    assert all(" --" in message for message in refusals)
    assert len(refusals) <= count / 10
