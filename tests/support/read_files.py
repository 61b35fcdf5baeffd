"""Files read as a user would have them read: with flags as the messages advise them."""

import re
import shlex
from inspect import Signature

import pytest
import typer
from typer.testing import CliRunner

from monitor.commands.file_flags import with_file_flags, with_position_flags
from monitor.errors import InputError
from monitor.files.positions.reading import read_positions
from monitor.files.source import read_ticks
from riskcore.times import format_instant


def _parsed(decorator, flags):
    found, app = [], typer.Typer()

    def command(**given):
        found.extend(given.values())

    command.__signature__ = Signature()
    app.command()(decorator(command))
    result = CliRunner().invoke(app, shlex.split(flags), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return found[0]


def prices(paths, flags=""):
    """Each symbol's times and prices."""
    paths, series = paths if isinstance(paths, list) else [paths], {}
    for ticks in read_ticks(paths, _parsed(with_file_flags, flags)).batches():
        for code, time, price in zip(ticks.codes, ticks.times, ticks.prices, strict=True):
            when = format_instant(time).removesuffix("T00:00:00.000Z").removesuffix(".000Z")
            series.setdefault(ticks.symbols[code], []).append((when, price))
    return series


def latest(paths, flags=""):
    return {symbol: rows[-1][1] for symbol, rows in prices(paths, flags).items()}


def holdings(path, flags=""):
    return read_positions(path, _parsed(with_position_flags, flags))


def advice(read, path, flags=""):
    """The message that refuses a file, and the flags in it."""
    with pytest.raises(InputError) as refusal:
        read(path, flags)
    message = str(refusal.value)
    found = re.findall(
        r"--(?:add-up|wide|returns)|--[a-z-]+ (?:'[^']*'|[.,](?!\S)|[^\s,;]+)", message
    )
    return message, found
