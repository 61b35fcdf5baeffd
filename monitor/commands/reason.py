"""The option by which a change says why it is made."""

from typing import Annotated

import typer


def _as_unicode(text: str | None) -> str | None:
    """A command line need not be valid Unicode, and JSON must be."""
    return text and text.encode(errors="replace").decode()


ReasonOption = Annotated[
    str | None,
    typer.Option("--reason", metavar="TEXT", callback=_as_unicode, help="Why, for the audit."),
]
