"""Playing a scenario's steps to a monitor."""

from tests.compatibility.process import wait_for
from tests.compatibility.states.figures import stable


def play(steps, monitor, site, release):
    """Return the answers to the requests. Each step is applied before the next is sent."""
    answers = []
    for step in steps:
        if "route" in step:
            answers.append(_ask(monitor, step))
            continue
        total = wait_for(lambda: _tick_count(monitor))[0]
        if "ticks" in step:
            site.send_ticks(monitor, step["ticks"])
            total += len(step["ticks"])
        else:
            answer = monitor.request("POST /ticks", (release / "ticks.packed").read_bytes())
            assert answer[1].get("accepted") == step["packed"], answer
            total += step["packed"]
        wait_for(lambda total=total: _tick_count(monitor) == [total])
    return answers


def _ask(monitor, step):
    status, body = monitor.request(step["route"], step["body"])
    # On a busy machine a fill may be only logged by then. A repeat would be counted, so wait.
    if body.pop("applied", True) is False and status == 202:
        wait_for(lambda: monitor.metric("tailwatch_consumer_lag_messages") == 0)
        status = 200
    return {"status": status, "body": stable(body)}


def _tick_count(monitor):
    count = monitor.metric("tailwatch_ticks_total")
    return [] if count is None else [count]
