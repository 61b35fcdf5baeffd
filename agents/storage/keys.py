"""Every Redis key. A user's name only ever ends a key, so it cannot reach another one."""

TICKS = "tailwatch:ticks"
FILLS = "tailwatch:fills"
AUDIT = "tailwatch:audit"
CHANGES = "tailwatch:changes"  # the audit without its decisions
CHANGE_IDS = "tailwatch:changes:ids"
CONTROLS = "tailwatch:controls"  # trading states, and limits' episodes
CONFIGURED = "tailwatch:configured"  # limits and positions, as last audited
EVENTS = "tailwatch:events"
REJECTED = "tailwatch:rejected"
UPDATES = "tailwatch:updates"
REPLAYS = "tailwatch:replays"
SEGMENTS = "tailwatch:segments"  # of the checkpoint
TESTIMONY = "tailwatch:testimony"  # the lead's digests, for the others to compare
PROBE = "tailwatch:probe"  # never exists


def book(name: str) -> str:
    return f"tailwatch:book:{name}"


def instrument(symbol: str) -> str:
    return f"tailwatch:instrument:{symbol}"


def checkpoint(shard: int) -> str:
    return f"tailwatch:shard:{shard}:checkpoint"


def draft_checkpoint(shard: int, owner: str) -> str:
    return f"tailwatch:shard:{shard}:draft:{owner}"


def owner(shard: int) -> str:
    return f"tailwatch:shard:{shard}:owner"


def announced(shard: int) -> str:
    return f"tailwatch:shard:{shard}:announced"


def written(shard: int) -> str:
    return f"tailwatch:shard:{shard}:written"


def state_entries(shard: int) -> str:
    return f"tailwatch:shard:{shard}:notes"


def worker(identifier: str) -> str:
    """A channel."""
    return f"tailwatch:worker:{identifier}"


def source_report(name: str) -> str:
    return f"tailwatch:source:report:{name}"


def source_state(name: str) -> str:
    return f"tailwatch:source:state:{name}"


def source_listings(name: str) -> str:
    return f"tailwatch:source:listings:{name}"


def record(name: str) -> str:
    return f"tailwatch:record:{name}"


def chart(day: str, name: str) -> str:
    return f"tailwatch:chart:{day}:{name}"
