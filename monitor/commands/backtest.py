"""`tailwatch backtest`."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from monitor.commands.file_flags import with_file_flags
from monitor.errors import InputError

_Event = TypeVar("_Event")

if TYPE_CHECKING:
    from monitor.files.options import FileOptions


@with_file_flags
def backtest(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Price files.")],
    config_path: Annotated[
        Path | None,
        typer.Option("--config", help="The books. Without it, each symbol long and short."),
    ] = None,
    bar: Annotated[
        list[str] | None,
        typer.Option(help="A bar such as 1m or 1d, in place of the configured bars and horizons."),
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(help="A method, such as evt. Repeat it, or write all.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    forecasts: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write every judged forecast here.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write a report with charts here.")
    ] = None,
    *,
    options: "FileOptions",
) -> None:
    """Run the engine over price files, and test its forecasts against the losses."""
    import msgspec

    from monitor.backtest.evidence import Evidence
    from monitor.backtest.evidence_tables import format_evidence
    from monitor.backtest.forecasts import forecast_writer
    from monitor.backtest.run import (
        input_warnings,
        long_and_short,
        override,
        result_warnings,
        run_backtest,
    )
    from monitor.backtest.verdict_tables import format_verdicts
    from monitor.config import load_config
    from monitor.files.prices.reading import Symbols
    from monitor.files.source import read_ticks
    from monitor.reports.backtest import write_backtest_report
    from monitor.reports.destination import check_report_path
    from monitor.reports.journal import open_journal
    from monitor.sources.history import read_history
    from monitor.terminal.progress import progress_bar

    configured = load_config(config_path) if config_path else None
    source = read_ticks(files, options, configured.file_symbols if configured else Symbols())
    config = override(configured or long_and_short(source.symbols), bar or (), method or ())
    history = read_history(config, files)
    inputs = [
        *files,
        *(path for path, _ in config.history_files),
        *([config_path] if config_path else []),
    ]
    if forecasts and forecasts.exists() and any(forecasts.samefile(each) for each in inputs):
        raise InputError(f"--forecasts would overwrite the input {forecasts}")
    if report:
        check_report_path(report, inputs)
        if forecasts and realpath(forecasts) == realpath(report):
            raise InputError(f"--report and --forecasts both name {report}")
    warnings = list(input_warnings(config, source))
    _warn(warnings)
    evidence = Evidence(config)
    with open_journal(config) if report else nullcontext() as journal:
        with (
            forecast_writer(forecasts, config) if forecasts else nullcontext() as write_forecasts,
            progress_bar("Backtesting", source.rows) as advance,
        ):
            writers = [each for each in (write_forecasts, journal and journal.add) if each]
            tell = _all_of([evidence.add, *writers])
            engine = run_backtest(config, source, history, tell, advance, _warn)
        cases, comparisons = evidence.cases(engine.verdicts()), evidence.comparisons()
        if as_json:
            typer.echo(msgspec.json.encode({"results": cases, "comparisons": comparisons}))
        else:
            typer.echo(f"{format_verdicts(cases)}\n\n{format_evidence(cases, comparisons)}")
        omissions = list(result_warnings(config, engine))
        _warn(omissions)
        if report and journal:
            write_backtest_report(
                report,
                config,
                cases,
                comparisons,
                journal,
                files=files,
                warnings=warnings + omissions,
                fractions=configured is None,
            )


def _all_of(listeners: Sequence[Callable[[_Event], None]]) -> Callable[[_Event], None]:
    def tell(event: _Event) -> None:
        for listener in listeners:
            listener(event)

    return tell


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(warning, err=True)
