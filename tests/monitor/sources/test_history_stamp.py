import os

import msgspec
import pytest

from monitor.config import Config
from monitor.sources.history import history_stamp, read_history

ROWS = "timestamp,symbol,price\n2024-03-07,A,100\n2024-03-08,A,101\n"


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "closes.csv").write_text(ROWS)
    return path


def stamp(entry, replayed=(), **settings):
    document = {"books": {"desk": {"positions": {"A": 1}}}, "history": [entry], **settings}
    return history_stamp(msgspec.convert(document, Config), replayed)


def test_stamp_follows_the_bytes_and_not_the_time_of_writing(path):
    before, times = stamp(str(path)), path.stat()
    os.utime(path, (0, 0))
    assert stamp(str(path)) == before
    path.write_text(ROWS.replace("101", "102"))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert stamp(str(path)) != before


def test_stamp_changes_with_whatever_bears_on_the_reading(path):
    renamed = path.with_name("other.csv")
    renamed.write_text(ROWS)
    stamps = [
        stamp(str(path)),
        stamp(str(renamed)),
        stamp({"path": str(path), "scale": 0.01}),
        stamp(str(path), [path]),
        stamp(str(path), instruments={"A": {"returns": "difference"}}),
        stamp(str(path), books={"desk": {"positions": {"B": 1}}}),
    ]
    assert len(set(stamps)) == len(stamps)
    assert stamp(str(path), books={"other": {"positions": {"A": 2}}}) == stamps[0]


def test_pipe_or_missing_file_never_matches(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name in ("pipe", "missing.csv"):
        assert stamp(str(tmp_path / name)) != stamp(str(tmp_path / name))


def test_highs_and_lows_are_read_and_stamped_only_for_the_method_that_uses_them(path):
    path.write_text("Date,High,Low,Close\n2024-03-07,125,75,100\n2024-03-08,150,50,100\n")
    document = {"books": {"desk": {"positions": {"closes": 1}}}, "history": [str(path)]}
    plain, other, adaptive = (msgspec.convert(document, Config) for _ in range(3))
    msgspec.structs.force_setattr(other, "methods", ("ewma",))
    msgspec.structs.force_setattr(adaptive, "methods", ("ewma", "evt_adaptive"))
    assert read_history(plain)[0].extremes is None
    assert read_history(adaptive)[0].extremes.tolist() == [[1.25, 0.75], [1.5, 0.5]]
    assert history_stamp(plain) == history_stamp(other) != history_stamp(adaptive)
