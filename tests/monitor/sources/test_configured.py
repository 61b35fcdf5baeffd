"""Sources as users write them, and `tailwatch probe`, with the guide's own examples."""

import asyncio
import json
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from monitor.cli import app
from monitor.config import Config, load_config
from monitor.errors import InputError, RunError
from monitor.sources.base.mapping import MappedSettings, Mapper
from monitor.sources.running.configured import configured_sources
from monitor.sources.running.translation import Translator
from riskcore.books.settings import BookSettings
from tests.support.local_worker import until
from tests.support.manual import GUIDES, blocks

GUIDE = GUIDES / "live-sources.md"
BOOK = "\n[books.desk]\npositions = { XYZ = 10 }\n"
SOCKET = "[sources.a]\nkind = 'websocket'\nurl = 'ws://127.0.0.1:1'\n"
FILLS = "gives = 'fills'\nsend = ['{since}']\n"


@pytest.fixture
def configured(tmp_path, monkeypatch):
    for name in ("VENDOR_KEY", "KAFKA_PASSWORD"):
        monkeypatch.setenv(name, "s3cr3t" * 20)

    def build(text):
        (path := tmp_path / "desk.toml").write_text(text + BOOK * ("[books." not in text))
        return configured_sources(load_config(path), path)

    return build


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[sources.a]\nurl = 1", "sources.a.kind is missing; choose from ccxt, kafka"),
        ("[sources.a]\nkind = 'yaho'", "did you mean yahoo?"),
        ("[sources.a]\nkind = 'ccxt:okx'", 'write kind = "ccxt"'),
        ("[sources.a]\nkind = 'gone.py:X'", "cannot be loaded: FileNotFoundError"),
        ("[sources.a]\nkind = 'json:loads'", "no subclass of monitor.sources.Source"),
        ("[sources.a]\nkind = 'websocket'", "sources.a.url is missing"),
        ("[sources.a]\nkind = 'websocket'\nurl = 'http://h/${VENDOR_KEY}'", "url is not a URL"),
        (SOCKET + "row = 'x'", "sources.a.row is not a setting; did you mean rows?"),
        (SOCKET + "send = ['${UNSET_KEY}']", "send needs the environment variable UNSET_KEY"),
        (SOCKET + "send = 'key ${VENDOR_KEY}'", "write a list"),
        (SOCKET + "scale = 0", "scale is 0"),
        (SOCKET + "symbols = { BRK.B = 'X' }", 'put a name with a dot in quotes: "BRK.B"'),
        (SOCKET + "fields = { quantity = 'q' }", 'for fills, set gives = "fills"'),
        (SOCKET + "book = 'desk'", "book is for fills"),
        (SOCKET + "gives = 'fills'", "put {since} in url or send"),
        (SOCKET + FILLS + "book = 'dsk'", "add a table [books.dsk]"),
        (SOCKET + FILLS + "since = 2027-01-04T08:00:00", "since has no zone"),
        (SOCKET + FILLS + SOCKET.replace(".a", ".b") + FILLS, "id_prefix is missing"),
        (
            "[sources.a]\nkind = 'ccxt'\nexchange = 'okx'\ncredentials.secret = 's3cr3t'",
            "in the file",
        ),
        ("[sources.a]\nkind = 'replay'\nfiles = ['x.csv']\nspeed = -1", "sources.a.speed is"),
    ],
)
def test_a_slip_is_named_and_shows_no_secret(configured, text, words):
    with pytest.raises(InputError) as raised:
        configured(text)
    assert words in str(raised.value)
    assert "s3cr3t" not in str(raised.value)


@pytest.mark.parametrize("keys", ["kind = 'yahoo'", "kind = 'ccxt'\nexchange = 'okx'"])
def test_a_missing_library_gives_the_command_that_installs_it(configured, monkeypatch, keys):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install 'tailwatch\[(yahoo|ccxt)\]'"):
        configured(f"[sources.a]\n{keys}")


def test_every_source_in_the_guide_is_well_formed(configured, tmp_path):
    (tmp_path / "lines.py").write_text(blocks(GUIDE, "python")[0])
    kinds = [each.settings.kind for block in blocks(GUIDE, "toml") for each in configured(block)]
    assert kinds == ["yahoo", "ccxt", "websocket", "websocket", "kafka", "lines.py:Lines"]


async def test_the_guides_own_source_is_under_30_lines_and_is_reconnected(desk, tmp_path):
    [code], prices = blocks(GUIDE, "python"), iter([101.5, 102.5])
    assert len(code.splitlines()) < 30
    (tmp_path / "lines.py").write_text(code)

    def answer(_, writer):
        writer.write(f"junk\nXYZ,{time.time()},{next(prices, 102.5)}\n".encode())
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        text = blocks(GUIDE, "toml")[-1].replace("9000", str(server.sockets[0].getsockname()[1]))
        async with desk(text + BOOK) as running:
            await until(lambda: running.book()["value"] == 1025 and running.source().rejected >= 2)


def probe(tmp_path, feed, *flags):
    text = blocks(GUIDE, "toml")[2].replace("wss://feed.example.com", feed.ws_url)
    (tmp_path / "desk.toml").write_text(text + BOOK)
    arguments = ["probe", str(tmp_path / "desk.toml"), *flags]
    return CliRunner().invoke(app, arguments, env={"VENDOR_KEY": "s3cr3t"})


def test_probe_prints_what_the_guide_shows(tmp_path, feed):
    [shown] = blocks(GUIDE, "text")
    feed.greeting = [line[4:] for line in shown.splitlines() if line.startswith("  < ")]
    result = probe(tmp_path, feed, "--messages", "3")
    assert (result.stdout.strip(), result.exit_code) == (shown.strip(), 0)


@pytest.mark.parametrize(
    ("status", "greeting", "words"),
    [
        (401, [], "failed: the feed answered 401"),
        (None, [], "it connected, and sent nothing for 0.3 s"),
        (None, ['"\\u001b[2Jbad key s3cr3t"'], "bad key ${VENDOR_KEY}"),
    ],
)
def test_probe_fails_with_the_cause_when_no_tick_comes(tmp_path, feed, status, greeting, words):
    feed.status, feed.greeting = status, greeting
    result = probe(tmp_path, feed, "--seconds", "0.3")
    assert words in result.stdout
    assert isinstance(result.exception, RunError)


NAMES = st.sampled_from(["a", "b", "0", "symbol", "price", "bid", "ask", "timestamp"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=5),
    max_leaves=12,
)
PATHS = st.lists(NAMES, min_size=1, max_size=3).map(".".join)


def translated(settings, *messages):
    translator = Translator(settings, Config(books={"desk": BookSettings()}), {}, lambda _: 1.0)
    return translator.translate([*map(Mapper(settings).from_json, messages)], "ticks")


@given(st.lists(NAMES, max_size=3), VALUES, st.floats(1e-6, 1e9), st.booleans())
def test_a_tick_is_found_at_any_path_whatever_message_came_before(steps, junk, price, as_text):
    message = [{"a": {"b": [7, "XYZ"]}, "px": str(price) if as_text else price, "t": 1797868930}]
    for step in reversed(steps):
        message = {step: message}
    fields = {"symbol": "a.b.1", "price": "px", "timestamp": "t"}
    settings = MappedSettings(kind="any", rows=".".join(steps) or None, fields=fields)
    [ticks] = translated(settings, json.dumps(junk), json.dumps(message)).ticks
    assert (ticks.symbols[ticks.codes[-1]], ticks.prices[-1]) == ("XYZ", price)
    assert ticks.times[-1] == 1797868930 * 10**9


@given(VALUES, st.dictionaries(st.sampled_from(["symbol", "price", "bid", "ask", "unit"]), PATHS))
def test_any_message_becomes_a_sound_tick_a_rejection_or_a_reason(content, fields):
    settings, text = MappedSettings(kind="any", fields=fields), json.dumps(content)
    found = translated(settings, text)
    assert all((ticks.prices > 0).all() for ticks in found.ticks)
    assert found.ticks or found.refused or Mapper(settings).from_json(text).passed
