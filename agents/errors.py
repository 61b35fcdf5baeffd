"""The errors that the agents raise on purpose."""


class UnavailableError(Exception):
    """Something that the monitor needs, such as Redis, is not answering or has refused it.

    The message names it.
    """


class KnownOutageError(UnavailableError):
    """The server was already known to be away, which is reported by itself."""


class BackloggedError(Exception):
    """Input is arriving faster than it is processed, and no more is taken for now."""


class TooLargeError(Exception):
    """The log takes no message of this size, and it cannot be divided."""


class StateError(Exception):
    """Stored state cannot be used. It is left as it is, and the message says what to do."""


class FencedError(Exception):
    """Another process has claimed this shard, so this one may no longer write its state."""


class LooseningError(Exception):
    """The caller may only tighten a book's trading state."""
