"""The failures that a command reports in one line, with no traceback."""


def printable(message: str) -> str:
    """Messages quote files and other programs, which may hold line breaks or terminal escapes."""
    text = " ".join(message.splitlines())
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


class CommandError(Exception):
    """A failure whose message names the cause."""

    exit_code: int

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(CommandError):
    """Bad usage, configuration or input."""

    exit_code = 2


class RunError(CommandError):
    """A failure at run time."""

    exit_code = 1
