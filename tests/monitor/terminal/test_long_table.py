import io

import pytest
from rich.console import Console

from monitor.terminal.table import books_table
from tests.support.many_books import many_books


def printed(books, width):
    console = Console(file=io.StringIO(), width=width)
    console.print(books_table(books))
    return console.file.getvalue()


@pytest.mark.parametrize("width", [120, 30])
def test_a_long_table_reads_as_rich_would_draw_it(width, monkeypatch):
    books = many_books(101)
    books[3].book, books[4].risk = "[red]日本株", []
    quick = printed(books, width)
    monkeypatch.setattr("monitor.terminal.long_table._FEW_ROWS", 1000)
    assert quick == printed(books, width)


def test_a_long_name_folds_and_no_number_is_cut():
    books = many_books(101)
    books[0].book = "§" * 90
    narrow, wide = printed(books, 80), printed(books, 200)
    assert max(map(len, narrow.splitlines())) <= 80
    assert narrow.count("§") == wide.count("§") == 180
    assert narrow.replace("§", "").split() == wide.replace("§", "").split()
