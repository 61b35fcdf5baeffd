"""The frame of a report: one file that holds its style, its scripts and its charts' data."""

import base64
import gzip
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import msgspec
from plotly.offline import get_plotlyjs

from monitor.reports.charts import Chart
from monitor.reports.destination import write_atomically
from monitor.reports.markup import Html, note, tag

Views = Mapping[str, Sequence[Chart]]

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)


def gallery(subject: str, view: str, subjects: Iterable[tuple[str, Views]]) -> Html:
    """Charts behind two selectors. A subject stays packed until it is chosen."""
    packed = [(name, _pack(views)) for name, views in subjects]
    if not packed:
        return note("There is nothing to draw.")
    options = (tag("option", name) for name, _ in packed)
    return tag(
        "section",
        tag(
            "div",
            tag("label", f"{subject} ", tag("select", *options, id="subject")),
            tag("label", f"{view} ", tag("select", id="view")),
            class_="selectors",
        ),
        tag("noscript", "The charts need JavaScript."),
        tag("h3", id="chosen"),
        tag("div", id="charts"),
        *(tag("script", data, type="application/gzip") for _, data in packed),
    )


def write_page(path: Path, title: str, body: Iterable[Html]) -> None:
    write_atomically(path, _parts(title, body, ["report.css"], scripted=True))


def write_plain_page(path: Path, title: str, body: Iterable[Html], style: str) -> None:
    """With no scripts, and one more style sheet."""
    write_atomically(path, _parts(title, body, ["report.css", style], scripted=False))


def _parts(
    title: str, body: Iterable[Html], styles: Sequence[str], scripted: bool
) -> Iterator[str]:
    assets = files(__package__)
    yield (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
    )
    yield tag("title", title)
    yield tag("style", *(Html((assets / name).read_text("utf-8")) for name in styles))
    yield f"</head><body><main>{tag('h1', title)}"
    yield from body
    yield tag("footer", f"Written by Tailwatch {version('tailwatch')}.")
    yield "</main>"
    if scripted:
        yield tag("script", Html(get_plotlyjs()))
        yield tag("script", Html((assets / "report.js").read_text("utf-8")))
    yield "</body></html>\n"


def _pack(views: Views) -> str:
    """Gzipped JSON in base64, which cannot end a script tag. Views share their equal traces."""
    traces: dict[bytes, int] = {}

    def refer(chart: Chart) -> dict[str, object]:
        encoded = map(msgspec.json.encode, chart.traces)
        return {
            "title": chart.title,
            "reading": chart.reading,
            "traces": [traces.setdefault(each, len(traces)) for each in encoded],
            "x": chart.x,
            "y": chart.y,
            "wide": chart.wide,
        }

    listed = [{"name": name, "charts": list(map(refer, charts))} for name, charts in views.items()]
    data = msgspec.json.encode({"views": listed, "traces": list(map(msgspec.Raw, traces))})
    return base64.b64encode(gzip.compress(data, compresslevel=6, mtime=0)).decode()
