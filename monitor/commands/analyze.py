"""`tailwatch analyze`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.commands.file_flags import with_file_flags
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.files.options import FileOptions


@with_file_flags
def analyze(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Price files.")],
    symbol: Annotated[
        list[str] | None, typer.Option(help="Study only this symbol. Repeat it for more.")
    ] = None,
    bar: Annotated[
        str | None, typer.Option(help="A bar such as 1m or 1d. By default it suits the prices.")
    ] = None,
    tail_fraction: Annotated[
        float, typer.Option(help="The share of the losses that makes the tail.")
    ] = 0.1,
    confidence: Annotated[
        float, typer.Option(help="The level of the fitted VaR and CVaR, and of the conclusion.")
    ] = 0.99,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write a report with charts here.")
    ] = None,
    *,
    options: "FileOptions",
) -> None:
    """Study each series: its returns, its tails, and every method's VaR and CVaR."""
    from monitor.files.source import read_ticks
    from monitor.reports.destination import check_report_path
    from monitor.study.analysis import study_series
    from monitor.study.series import split_series
    from monitor.study.text import format_json, format_study
    from monitor.terminal.progress import progress_bar
    from riskcore.arguments import check_confidence
    from riskcore.model import ModelSettings

    try:
        check_confidence(confidence)
        model = ModelSettings(tail_fraction=tail_fraction, normal_mean=True)
    except ValueError as error:
        raise InputError(f"--{str(error).replace('_', '-')}") from None
    length = None if bar is None else _bar_length(bar)
    if report:
        check_report_path(report, files)
    series = split_series(read_ticks(files, options), symbol or (), length)
    studies = []
    with progress_bar("Studying", len(series)) as advance:
        for each in series:
            studies.append(study_series(each, confidence, model, charts=report is not None))
            advance(1)
    typer.echo(format_json(studies) if as_json else "\n\n\n".join(map(format_study, studies)))
    if report:
        from monitor.reports.study import write_study_report

        write_study_report(report, studies)


def _bar_length(text: str) -> int:
    from riskcore.times import parse_duration

    try:
        length = parse_duration(text)
    except ValueError as error:
        raise InputError(f"--bar: {error}") from None
    if not length:
        raise InputError(f"--bar is {text}; write a length above zero, such as 1m")
    return length
