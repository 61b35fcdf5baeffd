"""The errors that the agents raise on purpose."""


class UnavailableError(Exception):
    """Something that the monitor needs, such as Redis, is not answering. The message names it."""


class BackloggedError(Exception):
    """Input is arriving faster than it is processed, and no more is taken for now."""


class StateError(Exception):
    """Stored state cannot be used. It is left as it is, and the message says what to do."""


class FencedError(Exception):
    """Another process has claimed this shard, so this one may no longer write its state."""
