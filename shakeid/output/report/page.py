"""Builds a page that holds everything it needs, and opens anywhere without a network."""

from collections.abc import Container, Iterable, Sequence
from datetime import datetime
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bokeh.document import Document
from bokeh.embed import components
from bokeh.resources import Resources

from shakeid.output.export.paths import Claim, claim_first, write_whole
from shakeid.output.report.style import BLUE, FONT, INK, VERMILION

FORMAT = 1

_STYLE = f"""
body {{ font: 16px/1.45 {FONT}; color: {INK}; background: #fff; max-width: 1280px; margin: auto; padding: 24px 32px }}
h1 {{ font-size: 28px; margin: 0; overflow-wrap: anywhere }}
h2 {{ font-size: 21px; margin: 32px 0 8px; padding-bottom: 4px; border-bottom: 1px solid #CBD2D9 }}
p {{ margin: 8px 0; max-width: 62em; overflow-wrap: anywhere }}
.quiet {{ color: #52606D }}
.warning {{ border-left: 5px solid {VERMILION}; background: #FDF1E7; padding: 8px 12px }}
.headline {{ border-left: 5px solid {BLUE}; background: #EAF3F9; padding: 8px 12px }}
.table {{ overflow-x: auto }}
table {{ border-collapse: collapse; margin: 8px 0; font-variant-numeric: tabular-nums }}
th, td {{ padding: 4px 14px; text-align: left; vertical-align: top; border-bottom: 1px solid #E4E7EB }}
th {{ border-bottom: 2px solid #9AA5B1 }}
.number {{ text-align: right; white-space: nowrap }}
.figures {{ display: grid; gap: 8px 16px; grid-template-columns: repeat(var(--columns), minmax(0, 1fr)) }}
.figures > div {{ break-inside: avoid; min-width: 0 }}
pre {{ background: #F5F7FA; padding: 12px; overflow-x: auto; font-size: 14px }}
@media (max-width: 800px) {{ .figures {{ grid-template-columns: minmax(0, 1fr) }} }}
"""


def signature() -> str:
    return f"Written by shakeid {version('shakeid')} on {datetime.now():%Y-%m-%d at %H:%M}."


def embed(figures: Sequence[Any]) -> tuple[str, Sequence[str]]:
    """The scripts that draw these figures, Bokeh's own included, and the HTML that holds each one's place."""
    if not figures:
        return "", ()
    document = figures[0].document or Document()
    with document.models.freeze():  # or Bokeh walks every figure again for each one that it adds
        for figure in figures:
            document.add_root(figure)
    script, places = components(figures)
    return Resources(mode="inline", components=["bokeh"], log_level="warn").render_js() + script, places


class Page:
    """Add its parts from the top down, then `write` it. Every string is shown as text, never as markup.

    Make figures with `shakeid.output.report.style.plot`.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._parts: list[str | int] = [f"<h1>{escape(title)}</h1>"]  # HTML, or a figure's number
        self._figures: list[Any] = []
        if subtitle:
            self.note(subtitle)

    def section(self, heading: str) -> None:
        self._parts.append(f"<h2>{escape(heading)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        self._parts.append(f'<p class="quiet">{escape(text)}</p>')

    def headline(self, text: str) -> None:
        self._parts.append(f'<p class="headline">{escape(text)}</p>')

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[object]], numbers: Container[int] = ()) -> None:
        """`numbers` are the columns to align on the right, counted from 0."""

        def line(tag: str, cells: Sequence[object]) -> str:
            starts = (f'<{tag} class="number">' if index in numbers else f"<{tag}>" for index in range(len(cells)))
            joined = "".join(f"{start}{escape(str(cell))}</{tag}>" for start, cell in zip(starts, cells, strict=True))
            return f"<tr>{joined}</tr>"

        body = "\n".join(line("td", row) for row in rows)
        self._parts.append(f'<div class="table"><table>{line("th", headings)}\n{body}</table></div>')

    def figures(self, figures: Iterable[Any], columns: int = 1) -> None:
        self._parts.append(f'<div class="figures" style="--columns: {columns}">')
        for figure in figures:
            self._parts.append(len(self._figures))
            self._figures.append(figure)
        self._parts.append("</div>")

    def html(self) -> str:
        scripts, places = embed(self._figures)
        body = "\n".join(part if isinstance(part, str) else f"<div>{places[part]}</div>" for part in self._parts)
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{escape(self._title)}</title>\n'
            f'<meta name="shakeid-format" content="{FORMAT}"><meta name="viewport" content="width=device-width">\n'
            f'<link rel="icon" href="data:,"><style>{_STYLE}</style></head>\n<body>\n{body}\n{scripts}</body></html>\n'
        )

    def write(self, place: Claim | Path) -> Path:
        """Returns the page's path. A bare path gets a number if somebody's file has that name."""
        text = self.html().encode(errors="replace")
        claimed = place if isinstance(place, Claim) else claim_first(place)
        write_whole(claimed, lambda file: file.write(text))
        return claimed.path
