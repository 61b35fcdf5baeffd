import pytest

from monitor.config import LARGEST_CONFIG, load_config
from monitor.errors import InputError

BOOK = "[books.desk]\npositions = { SPY = 10 }\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_windows_file_loads_with_history_beside_it(tmp_path, encoding):
    path = tmp_path / "desk.toml"
    path.write_text(f'history = ["closes.csv"]\n{BOOK}', encoding, newline="\r\n")
    config = load_config(path)
    assert config.books["desk"].positions == {"SPY": 10}
    assert config.history == (str(tmp_path / "closes.csv"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no books"),
        ("[book.desk]", "book is not a setting; did you mean books?"),
        ("[books.a]\npostions = {}", "books.a.postions is not a setting; did you mean positions?"),
        (f"{BOOK}[model]\nzzz = 1", "model.zzz is not a setting; choose from window,"),
        (f"{BOOK}[model]\nwindow = 5", "model.window is 5; write 100 to"),
        (f"{BOOK}[model]\nwindow = 1.5", "model.window is 1.5; write a whole number"),
        (f"confidence = [99]\n{BOOK}", "confidence has 99; write a fraction"),
        (f'confidence = ["99%"]\n{BOOK}', 'confidence has "99%"; write a number'),
        (f'bars = "1d"\n{BOOK}', 'bars is "1d"; write a list'),
        ('[books.a.positions]\nX = "1"', 'books.a.positions.X is "1"; write a number'),
        ('[books."a b".positions]\nX = nan', 'books."a b".positions.X is nan'),
        ("[books.a.positions]\nBRK.B = 1", 'a name with a dot in quotes: "BRK.B"'),
        ('"a\\nb" = 1', "is not a setting"),
        ("bars = [", "not valid TOML"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("#" * (LARGEST_CONFIG + 1), "at most 8 MiB", id="huge"),
    ],
)
def test_mistake_gets_one_line_that_names_it(tmp_path, text, message):
    path = tmp_path / "desk.toml"
    path.write_text(text)
    with pytest.raises(InputError) as caught:
        load_config(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        load_config(tmp_path / "absent.toml")
