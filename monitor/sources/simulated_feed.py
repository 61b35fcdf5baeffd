"""The simulated market on Kafka, and the directory from which workers start warm on it."""

import asyncio
import sys
import time
from pathlib import Path

import msgspec
import tomli_w

from agents.log.kafka.address import BrokerAddress
from monitor.clients.broker_client import connect_broker
from monitor.errors import InputError
from monitor.sources.simulated_firm import demo_config
from monitor.sources.simulation import TICK_SECONDS, MarketState, SimulatedMarket
from riskcore.feed.ticks import Ticks
from riskcore.times import format_duration

_CONFIG = "simulated.toml"
_STATE = "simulated-market.json"
_SEED = 1


async def feed_simulation(directory: Path, address: BrokerAddress) -> None:
    async with connect_broker(address) as client:
        market = open_market(directory, time.time_ns())
        print(f"Sending SIMULATED prices. Workers run {directory / _CONFIG}", file=sys.stderr)
        while True:
            await client.send_recorded(market.ticks(time.time_ns()))
            save_market(directory, market)
            await asyncio.sleep(TICK_SECONDS)


def open_market(directory: Path, now_ns: int) -> SimulatedMarket:
    """The directory's market, or a new one. Only missing files are written, so edits stay."""
    market = _saved_market(directory / _STATE) or SimulatedMarket(_SEED, now_ns)
    save_market(directory, market)
    files = {f"simulated-{format_duration(each.span)}.csv": _csv(each) for each in market.history()}
    config = msgspec.structs.replace(demo_config(now_ns), history=tuple(files))
    # Last, since a worker may start as soon as it is there.
    files[_CONFIG] = tomli_w.dumps(_without_nulls(msgspec.to_builtins(config)))
    for name, text in files.items():
        if not (directory / name).exists():
            _write(directory / name, text.encode())
    return market


def save_market(directory: Path, market: SimulatedMarket) -> None:
    _write(directory / _STATE, msgspec.json.encode(market.state()))


def _saved_market(path: Path) -> SimulatedMarket | None:
    try:
        return SimulatedMarket.resume(msgspec.json.decode(path.read_bytes(), type=MarketState))
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"{path}: {error}; delete it to open a new market") from None


def _csv(ticks: Ticks) -> str:
    rows = zip(ticks.times.tolist(), ticks.codes.tolist(), ticks.prices.tolist(), strict=True)
    lines = (f"{when},{ticks.symbols[code]},{price!r}\n" for when, code, price in rows)
    return "timestamp,symbol,price\n" + "".join(lines)


def _without_nulls(table: dict[str, object]) -> dict[str, object]:
    return {
        key: _without_nulls(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }


def _write(path: Path, content: bytes) -> None:
    """A reader, or a restart, finds the whole file or none of it."""
    partial = path.with_suffix(".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
