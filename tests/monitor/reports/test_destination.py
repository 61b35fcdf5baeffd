import pytest

from monitor.commands.backtest import backtest
from monitor.errors import InputError, RunError
from monitor.files.options import FileOptions
from monitor.reports.destination import write_atomically
from tests.support.simulated_closes import write_simulated_closes


def test_bad_path_is_refused_before_any_work(tmp_path):
    closes = write_simulated_closes(tmp_path / "closes.csv", {"A": 300})
    (tmp_path / "link.html").symlink_to(closes)
    content, forecasts = closes.read_bytes(), tmp_path / "out.csv"
    for report, message in [
        (closes, "would overwrite"),
        (tmp_path / "link.html", "would overwrite"),
        (tmp_path, "not a regular file"),
        (tmp_path / "absent" / "out.html", "cannot write"),
        (tmp_path / ("x" * 300), "cannot write"),
        (forecasts, "both name"),
    ]:
        with pytest.raises(InputError, match=message):
            backtest.__wrapped__(
                [closes], forecasts=forecasts, report=report, options=FileOptions()
            )
    assert closes.read_bytes() == content
    assert {each.name for each in tmp_path.iterdir()} == {"closes.csv", "link.html"}


def test_failed_write_keeps_the_earlier_report(tmp_path):
    def parts():
        yield "new"
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.html"
    path.write_text("earlier")
    with pytest.raises(RunError, match="No space left"):
        write_atomically(path, parts())
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_replaced_report_stays_private(tmp_path):
    path = tmp_path / "out.html"
    path.touch(0o600)
    write_atomically(path, ["new"])
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)
