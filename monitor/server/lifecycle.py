"""Starting the servers and the worker, running a job beside them, and stopping it all."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Coroutine
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from agents.errors import FencedError, StateError, TooLargeError, UnavailableError
from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.transport import KafkaTransport
from agents.log.stream_transport import StreamTransport
from agents.memory import return_large_blocks
from agents.messages.ticks import warm_up
from agents.shard.replica import History
from agents.storage.connection import Connection
from agents.worker.assembly import Worker
from agents.worker.history_backtests import keep_backtesting
from agents.worker.life_cycle import running
from monitor.config import Config
from monitor.errors import CommandError, InputError, RunError
from monitor.server.embedded import EmbeddedServer
from monitor.server.logs import log_to_stderr
from monitor.server.service import WorkerService
from monitor.sources.running.board import SourceBoard
from monitor.web.access import Tokens
from monitor.web.server import serve
from riskcore.engine.precompile import precompile

_log = logging.getLogger(__name__)
_SLOW_START_SECONDS = 3

# What runs beside the worker. The monitor stops when it returns.
Job = Callable[[Worker], Coroutine[Any, Any, None]]


def _redis_password() -> str | None:
    return os.environ.get("TAILWATCH_REDIS_PASSWORD") or None


@dataclass(frozen=True, slots=True)
class Addresses:
    http: socket.socket
    tokens: Tokens
    data_dir: Path
    redis: str | None = None  # None starts the embedded server
    broker: BrokerAddress | None = None
    redis_password: str | None = field(default_factory=_redis_password, repr=False)


def run_monitor(board: SourceBoard, addresses: Addresses, history: History, job: Job) -> None:
    """Run until the job ends, a signal arrives or something fails."""
    log_to_stderr(board.sources)
    return_large_blocks()
    # The engine's thread must hand the interpreter back to the event loop promptly.
    sys.setswitchinterval(0.001)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # until the event loop takes over
    with ExitStack() as stack:
        if (url := addresses.redis or None) is None:
            password = addresses.redis_password
            server = stack.enter_context(EmbeddedServer(addresses.data_dir, password))
            if addresses.tokens.required and not password:
                _log.warning(
                    "TAILWATCH_TOKEN guards only HTTP: any user of this machine can send fills to "
                    "the embedded server at %s; set TAILWATCH_REDIS_PASSWORD too",
                    server.url,
                )
            url, job = server.url, partial(_while_running, server, job)
        try:
            asyncio.run(_until_signalled(_run(board, addresses, url, history, job)))
        except (UnavailableError, StateError, FencedError, TooLargeError) as error:
            raise RunError(str(error)) from None


async def _while_running(server: EmbeddedServer, job: Job, worker: Worker) -> None:
    """Nobody else would restart the embedded server, so its end is the monitor's."""

    async def watch() -> None:
        while server.running:  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        raise RunError("the embedded server has ended; start the monitor again to recover")

    worker.supervisor.keep("embedded_server", watch)
    await job(worker)


async def _until_signalled(work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)

    def stop() -> None:
        if not task.cancelling():  # a second signal must not cut the last checkpoint short
            task.cancel()

    def hang_up(had_terminal: bool) -> None:
        # From `kill -HUP` it asks for a reload, which needs no signal.
        if had_terminal and not os.isatty(2):
            stop()

    loop = asyncio.get_running_loop()
    for each in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(each, stop)
    loop.add_signal_handler(signal.SIGHUP, hang_up, os.isatty(2))
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()


async def _run(
    board: SourceBoard, addresses: Addresses, url: str, history: History, job: Job
) -> None:
    try:
        connection = Connection(url, addresses.redis_password)
    except ValueError as error:
        raise InputError(str(error)) from None
    try:
        async with connection.guarded() as client:
            await client.ping()
        config = await board.load(connection)
        await _load_kernels(config)
        # A full collection of all that is loaded by now would hold up checks for 100 ms.
        gc.freeze()
        http, broker = addresses.http, addresses.broker
        transport = KafkaTransport(broker, connection) if broker else StreamTransport(connection)
        worker = Worker(config, connection, transport, board.with_own(history))
        board.attach(worker)
        async with (
            running(worker),
            serve(WorkerService(worker, config.simulated), http, addresses.tokens),
        ):
            _log.info("serving %s, with Redis at %s", http_url(http), _without_secrets(url))
            if board.sources:
                worker.supervisor.keep("sources", board.run)
            worker.supervisor.keep("backtests", partial(keep_backtesting, worker))
            done = asyncio.Event()
            worker.supervisor.start(job(worker)).add_done_callback(lambda _: done.set())
            worker.supervisor.failure.add_done_callback(lambda _: done.set())
            await done.wait()
    finally:
        await connection.close()
    if worker.supervisor.failure.done():
        cause = worker.supervisor.failure.result()
        if isinstance(cause, CommandError | StateError | FencedError | TooLargeError):
            raise cause
        _log.error("an agent failed", exc_info=cause)
        raise RunError(f"an agent failed with {cause!r}; its input is still in the log")


async def _load_kernels(config: Config) -> None:
    message = "compiling the numeric kernels; this happens once and takes about half a minute"
    notice = asyncio.get_running_loop().call_later(_SLOW_START_SECONDS, _log.info, message)
    await asyncio.to_thread(precompile, config)
    await asyncio.to_thread(warm_up)
    notice.cancel()


def http_url(http: socket.socket) -> str:
    host, port = http.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _without_secrets(url: str) -> str:
    scheme, _, location = url.partition("?")[0].partition("://")
    return f"{scheme}://{location.rpartition('@')[2]}"
