"""The `tailwatch` command. Each command imports what it needs only when it runs."""

import sys
from typing import Annotated

import typer

from monitor.commands.analyze import analyze
from monitor.commands.audit import audit
from monitor.commands.backtest import backtest
from monitor.commands.check import check
from monitor.commands.demo import demo
from monitor.commands.feed import feed
from monitor.commands.init import init
from monitor.commands.positions import positions
from monitor.commands.probe import probe
from monitor.commands.report import report
from monitor.commands.run import run
from monitor.commands.simulate import simulate
from monitor.commands.status import status
from monitor.commands.trading import halt, resume
from monitor.errors import CommandError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo,
    init,
    run,
    probe,
    backtest,
    analyze,
    feed,
    simulate,
    status,
    positions,
    halt,
    resume,
    audit,
    report,
):
    app.command()(command)
# So that a negative quantity is not taken for an option.
app.command(context_settings={"ignore_unknown_options": True})(check)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"tailwatch {version('tailwatch')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Live, calibrated VaR and CVaR from price ticks."""


def main() -> None:
    try:
        app(prog_name="tailwatch")
    except CommandError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
