"""The option that says where a running monitor is."""

from typing import Annotated

import typer

DEFAULT_URL = "http://127.0.0.1:8750"
UrlOption = Annotated[
    str,
    typer.Option(
        "--url", metavar="URL", help="The monitor's address. TAILWATCH_TOKEN carries its token."
    ),
]
