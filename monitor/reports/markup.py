"""HTML in which a plain string is always text."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that `tag` has made."""


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. `class_` is written `class`."""
    written = "".join(f' {key.rstrip("_")}="{escape(text)}"' for key, text in attributes.items())
    inside = "".join(each if isinstance(each, Html) else escape(each) for each in children)
    return Html(f"<{name}{written}>{inside}</{name}>")


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def table(labels: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """Labels to the left, figures to the right."""

    def line(cell: str, texts: Sequence[str]) -> Html:
        left = (tag(cell, text, class_="label") for text in texts[: len(labels)])
        return tag("tr", *left, *(tag(cell, text) for text in texts[len(labels) :]))

    head = tag("thead", line("th", [*labels, *figures]))
    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", head, body), class_="scrolls")


def folded(heading: str, *content: Html, is_open: bool) -> Html:
    return tag("details", tag("summary", heading), *content, **({"open": ""} if is_open else {}))
