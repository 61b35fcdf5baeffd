import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.reports import journal
from monitor.reports.charts import plain, thinned
from riskcore.books.settings import BookSettings
from riskcore.results import Judgement
from riskcore.settings import EngineSettings


@given(st.integers(1, 200_000))
def test_thinned_line_is_short_and_keeps_its_ends_and_extremes(count):
    values = np.random.default_rng(count).standard_t(3, count)
    kept = thinned(values)
    assert len(kept) <= 1202
    assert {0, count - 1, values.argmin(), values.argmax()} <= set(kept)
    assert kept.max() < count


@given(st.floats(allow_nan=False))
def test_rounding_keeps_five_digits(value):
    assert plain([value]) == [pytest.approx(value, rel=5.1e-5, abs=0)]


def test_journal_returns_each_case_in_order_across_blocks(monkeypatch):
    monkeypatch.setattr(journal, "_BUFFERED_BYTES", 500)
    books = {name: BookSettings() for name in "abc"}
    settings = EngineSettings(books=books, horizons=("1d", "2d"))
    with journal.open_journal(settings) as kept:
        for time in range(100):
            judged = np.array([0, 2] if time % 2 else [2])
            var = np.tile(np.arange(16.0).reshape(4, 4), (len(judged), 1, 1))
            for horizon, sign in (("1d", 1.0), ("2d", -1.0)):
                kept.add(Judgement(time, horizon, judged, var, var, sign * (time + 1000 * judged)))
        assert kept.read(0, 1)["loss"].tolist() == list(range(-1, -100, -2))
        assert kept.read(2, 0)["loss"].tolist() == list(range(2000, 2100))
        assert kept.read(2, 0)["var"][-1].tolist() == [2, 6, 10, 14]
        assert len(kept.read(1, 0)) == 0
