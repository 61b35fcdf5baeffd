import csv
import math

import pytest

from monitor.reports.spreadsheet import as_text, write_csv


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "\uff1d1", "007", "1e5", "1.50"]
)
def test_text_that_a_spreadsheet_would_run_or_rewrite_is_marked(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize("text", ["", "rates", "a=b", "2027-03-19", "1d", "7203.T"])
def test_other_text_is_left_alone(text):
    assert as_text(text) == text


def test_numbers_stay_numbers_and_missing_ones_are_empty(tmp_path):
    row = ['a,"b"\nc', "x;=1", "-1.5", -1.5, 0, None, math.nan, False]
    write_csv(path := tmp_path / "out.csv", ["=heading", *"bcdefgh"], [row])
    with path.open(newline="") as file:
        headings, read = csv.reader(file)
    assert headings[0] == "'=heading"
    assert read == ['a,"b"\nc', "x;=1", "'-1.5", "-1.5", "0", "", "", "false"]
    assert '"x;=1"' in path.read_text()
