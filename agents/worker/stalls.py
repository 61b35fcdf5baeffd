"""Noticing input that has stopped moving while its log holds more, whatever the cause."""

import time

from agents.beat import until_beat
from agents.errors import UnavailableError
from agents.faults import own_fault
from agents.log.client_warnings import last_client_warning
from agents.messages.batches import Offset
from agents.worker.assembly import Worker

_PAUSE_SECONDS = 1.0
_STALLED_SECONDS = 15.0


async def keep_watching_input(worker: Worker) -> None:
    fault, since = own_fault(), dict[tuple[str, Offset], float]()
    while True:
        await until_beat(_PAUSE_SECONDS)
        try:
            waiting = await worker.transport.waiting()
        except UnavailableError as error:
            fault.failed(error)
            continue
        now = time.monotonic()
        if worker.health.outages() and not fault.problem:  # which is reported by itself
            waiting = {}
        since = {place: since.get(place, now) for place in waiting.items()}
        if stalled := [log for (log, _), when in since.items() if now - when >= _STALLED_SECONDS]:
            warning = last_client_warning(_STALLED_SECONDS)
            fault.begin(
                f"nothing has been applied for over {_STALLED_SECONDS:g} s, and more waits in "
                f"{', '.join(stalled[:3])}" + (f"; Kafka's client says: {warning}" * bool(warning))
            )
        else:
            fault.succeeded()
