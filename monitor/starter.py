"""A commented configuration that runs as it is on given price files."""

import json
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from monitor.files.options import FileOptions
from monitor.files.source import TickSource
from riskcore.times import DAY, MINUTE, format_duration

_MOST_POSITIONS = 20
_POSITION_VALUE = 10_000

_TEMPLATE = """\
# Start the monitor with: tailwatch run THIS_FILE
# Its figures are `stale` until live ticks arrive, and `warming` until a symbol has 250 bars.

bars = {bars}
# horizons = {horizons}
# calendar = "XNYS"  # trading hours; without one, markets are open round the clock

# Past prices, which warm the models up. A file that is also replayed or backtested is left out.
history = [
{history}
]

[feed]
stale_after = {stale_after}  # a feed that is silent for longer is dead, and new risk is denied

# Replace these with your own quantities; a negative one is short.
[books.desk.positions]
{positions}

[books.desk.limits.var]
measure = "var"  # or cvar, loss, gross, net
horizon = {horizon}
confidence = 0.99
max = {most}
"""


def starter_config(files: Sequence[Path], options: FileOptions, source: TickSource) -> str:
    bars = sorted({span if span and DAY % span == 0 else MINUTE for span in source.spans.values()})
    bars = sorted({max(bar, MINUTE) for bar in bars})
    latest, counts = np.zeros(len(source.symbols)), np.zeros(len(source.symbols), np.int64)
    for ticks in source.batches():
        latest[ticks.codes] = ticks.prices
        counts += np.bincount(ticks.codes, minlength=len(counts))
    held = sorted(np.argsort(-counts, kind="stable")[:_MOST_POSITIONS].tolist())
    quantities = {source.symbols[at]: float(f"{_POSITION_VALUE / latest[at]:.2g}") for at in held}
    settings = "".join(
        f", {key} = {_toml(value)}" for key, value in msgspec.to_builtins(options).items()
    )
    paths = [_toml(str(file.resolve())) for file in files]
    names = [format_duration(bar) for bar in bars]
    return _TEMPLATE.format(
        bars=_toml(names),
        horizons=_toml([*names, format_duration(10 * bars[-1])]),
        history="\n".join(
            f"    {{ path = {p}{settings} }}," if settings else f"    {p}," for p in paths
        ),
        stale_after=_toml("60s" if bars[0] <= MINUTE else format_duration(4 * bars[0])),
        positions="\n".join(
            f"{_toml(symbol)} = {size:.15g}" for symbol, size in quantities.items()
        ),
        horizon=_toml(names[-1]),
        most=int(float(f"{0.1 * _POSITION_VALUE * len(held) * (bars[-1] / DAY) ** 0.5:.1g}")),
    )


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
