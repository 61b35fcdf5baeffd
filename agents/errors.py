"""The errors that tell a caller to come back later."""


class UnavailableError(Exception):
    """Something that the monitor needs, such as Redis, is not answering. The message names it."""


class BackloggedError(Exception):
    """Input is arriving faster than it is processed, and no more is taken for now."""
