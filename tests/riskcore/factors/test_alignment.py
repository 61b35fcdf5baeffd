"""Windows that are aligned once for all books, against windows aligned for each."""

import pytest

from riskcore.factors import alignment, estimates
from riskcore.times import MINUTE
from tests.support.firm import Firm


def _published(**options):
    firm = Firm(**options)
    for _ in range(3):
        firm.tick(MINUTE, without=firm.random.choice(list(firm.engine.symbols), 12).tolist())
    return firm.engine.review(list(firm.settings.books), firm.now)[0]


@pytest.mark.parametrize("missing", [0.1, 0.45])
@pytest.mark.parametrize("room", [2**27, 2**15], ids=["all kept", "ten kept"])
def test_shared_bars_change_no_figure(monkeypatch, missing, room):
    monkeypatch.setattr(alignment, "_MOST_BYTES", room)
    options = {"missing": missing, "horizons": ("1m", "2m")}
    shared = _published(**options)
    assert all(book.risk[0].var for book in shared)
    monkeypatch.setattr(estimates, "new_alignment", lambda *_: alignment.NO_ALIGNMENT)
    assert shared == _published(**options)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_rows_are_kept_only_where_windows_differ(missing):
    view = Firm(missing=missing).engine.view()
    view.forecasts(0, view.portfolio(["firm"]), [None])
    *_, used = view.periods[0].estimates.alignment
    assert (used[0] > 50) if missing else (used[0] == 0)
