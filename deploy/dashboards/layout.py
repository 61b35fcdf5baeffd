"""Panels, variables and the page around them. A figure that is missing shows as missing."""

from collections.abc import Mapping, Sequence

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

DATA_SOURCE = options.DataSourceRef(type_val="prometheus", uid="tailwatch-prometheus")
BOOKS = '{book=~"$book"}'
FIGURE = '{book=~"$book", horizon="$horizon", method="$method", confidence="$confidence"}'

Panel = stat.Panel | timeseries.Panel
Queries = Mapping[str, str]  # PromQL by legend
Levels = Sequence[tuple[float | None, str]]  # each colour from its value up; the first has None


def page(uid: str, title: str, rows: Mapping[str, Sequence[Panel]]) -> model.Dashboard:
    board = (
        dashboard.Dashboard(title)
        .uid(uid)
        .tags(["tailwatch"])
        .readonly()
        .refresh("5s")
        .time("now-30m", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(
            dashboard.DashboardLink("Tailwatch")
            .type(model.DashboardLinkType.DASHBOARDS)
            .tags(["tailwatch"])
            .include_vars(True)
            .keep_time(True)
        )
        .with_variable(
            _variable("book", "tailwatch_book_configured", "$__all").multi(True).include_all(True)
        )
        .with_variable(_variable("horizon", "tailwatch_breaches_total", "1d"))
        # Where a monitor lacks it, Grafana takes the first in the alphabet: by default, evt.
        .with_variable(_variable("method", "tailwatch_breaches_total", "evt_adaptive"))
        .with_variable(_variable("confidence", "tailwatch_breaches_total", "0.99"))
    )
    number = 0
    for name, panels in rows.items():
        board.with_row(dashboard.Row(name).id(number := number + 1))
        for panel in panels:
            board.with_panel(panel.id(number := number + 1))
    built = board.build()
    # The SDK puts every link in the controls menu, where Grafana 12.3 does not show one of these.
    for link in built.links or ():
        link.placement = None  # type: ignore[assignment]
    return built


def chart(
    title: str, meaning: str, unit: str, queries: Queries, levels: Levels = (), width: int = 12
) -> timeseries.Panel:
    panel = (
        timeseries.Panel()
        .span_nulls(False)
        .fill_opacity(0)
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(options.LegendDisplayMode.LIST)
            .placement(options.LegendPlacement.BOTTOM)
        )
        .tooltip(
            common.VizTooltipOptions()
            .mode(options.TooltipDisplayMode.MULTI)
            .sort(options.SortOrder.DESCENDING)
        )
        .span(width)
        .height(8)
    )
    if levels:
        dashed = options.GraphThresholdsStyleMode.DASHED
        panel.thresholds_style(common.GraphThresholdsStyleConfig().mode(dashed))
    _describe(panel, title, meaning, unit, levels)
    return panel.targets([each.range() for each in _targets(queries)])


def tiles(
    title: str,
    meaning: str,
    unit: str,
    queries: Queries,
    levels: Levels = (),
    words: Sequence[str] = (),
    width: int = 12,
) -> stat.Panel:
    """The present values, with `words` in place of 0, 1, 2 and so on.

    The queries are instant: over a range, Grafana would show the last value of a series that ended.
    """
    panel = (
        stat.Panel()
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
        .graph_mode(options.BigValueGraphMode.NONE)
        .text_mode(options.BigValueTextMode.VALUE_AND_NAME)
        .span(width)
        .height(5)
    )
    if words:
        texts = {str(code): model.ValueMappingResult(text=word) for code, word in enumerate(words)}
        panel.mappings([model.ValueMap(options=texts)])
    _describe(panel, title, meaning, unit, levels)
    return panel.targets([each.instant() for each in _targets(queries)])


def live(series: str, by: str = "book") -> str:
    """One line however a book moves between workers, and none while its prices are stale."""
    stale = 'tailwatch_book_status{status="stale"} == 1'
    return f"max by ({by}) ({series} unless on (book, instance) ({stale}))"


def _describe(panel: Panel, title: str, meaning: str, unit: str, levels: Levels) -> None:
    # Without steps of its own, a panel turns red at 80.
    steps = [model.Threshold(value=at, color=color) for at, color in levels or [(None, "text")]]
    panel.title(title).description(meaning).unit(unit).no_value("No figure")
    panel.datasource(DATA_SOURCE)
    panel.thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))


def _targets(queries: Queries) -> list[prometheus.Dataquery]:
    return [
        prometheus.Dataquery()
        .datasource(DATA_SOURCE)
        .ref_id(chr(ord("A") + index))
        .expr(expr)
        .legend_format(legend)
        for index, (legend, expr) in enumerate(queries.items())
    ]


def _variable(label: str, metric: str, preferred: str) -> dashboard.QueryVariable:
    text = "All" if preferred == "$__all" else preferred
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(DATA_SOURCE)
        .query(f"label_values({metric}, {label})")
        .current(model.VariableOption(text=text, value=preferred))
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )
