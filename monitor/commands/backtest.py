"""`tailwatch backtest`."""

from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from monitor.errors import InputError


def backtest(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Prices, as CSV or gzipped CSV.")
    ],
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
) -> None:
    """Run the engine over price files, and test its forecasts against the losses."""
    import msgspec

    from monitor.backtest import (
        input_warnings,
        long_and_short,
        override,
        result_warnings,
        run_backtest,
    )
    from monitor.config import load_config
    from monitor.files import read_ticks
    from monitor.forecasts import forecast_writer
    from monitor.history import read_history
    from monitor.progress import progress_bar
    from monitor.verdict_tables import format_verdicts

    configured = load_config(config_path) if config_path else None
    source = read_ticks(files)
    config = override(configured or long_and_short(source.symbols), bar or (), method or ())
    history = read_history(config)
    if forecasts and forecasts.exists():
        inputs = [*files, *map(Path, config.history), *([config_path] if config_path else [])]
        if any(forecasts.samefile(each) for each in inputs):
            raise InputError(f"--forecasts would overwrite the input {forecasts}")
    _warn(input_warnings(config, source))
    with (
        forecast_writer(forecasts, config) if forecasts else nullcontext() as on_judgement,
        progress_bar("Backtesting", source.rows) as advance,
    ):
        engine = run_backtest(config, source, history, on_judgement, advance)
    verdicts = engine.verdicts()
    typer.echo(msgspec.json.encode({"results": verdicts}) if as_json else format_verdicts(verdicts))
    _warn(result_warnings(config, engine))


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(warning, err=True)
