"""One HTML file of text, tables and live plots that opens offline."""

from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import holoviews as hv
import jinja2
import pandas as pd
from bokeh.core.types import ID
from bokeh.embed import json_item
from bokeh.model import Model
from bokeh.models import Plot
from bokeh.resources import Resources

from optran_xr.atomic_writes import written_whole
from optran_xr.errors import InputError
from optran_xr.plot.units import number

STYLESHEET = files(__package__).joinpath("page.css").read_text("utf-8")
Sections = Mapping[str, Sequence[Any]]


def _table(table: pd.DataFrame) -> str:
    if not isinstance(table.index, pd.RangeIndex):
        table = table.reset_index()
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]

    def row(tag: str, values: Any) -> str:
        cells = ""
        for value, is_number in zip(values, numeric, strict=True):
            text = number(float(value)) if isinstance(value, Real) else str(value)
            cells += f"<{tag}{' class=number' if is_number else ''}>{escape(text)}</{tag}>"
        return f"<tr>{cells}</tr>\n"

    body = "".join(row("td", values) for values in table.itertuples(index=False))
    return f"<div class=wide><table>{row('th', table.columns)}{body}</table></div>"


def as_html(item: str | pd.DataFrame) -> str:
    """A paragraph or a table, in which all text stays text."""
    return _table(item) if isinstance(item, pd.DataFrame) else f"<p>{escape(item)}</p>"


def render_page(title: str, sections: Sections) -> str:
    """The HTML that `write_page` writes."""
    figures: list[Any] = []

    def place(item: Any) -> str:
        if isinstance(item, str | pd.DataFrame):
            return as_html(item)
        model: Any = item if isinstance(item, Model) else hv.render(item, backend="bokeh")
        for figure in model.select({"type": Plot}):
            if figure.frame_width:
                figure.sizing_mode = None  # HoloViews says "fixed", which Bokeh then warns of
        target = ID(f"figure-{len(figures)}")
        figures.append(json_item(model, target))
        return f'<div class="wide" id="{target}"></div>'

    placed = {heading: [place(item) for item in items] for heading, items in sections.items()}
    template = files(__package__).joinpath("page.html").read_text("utf-8")
    bokeh = Resources(mode="inline", components=["bokeh", "bokeh-gl", "bokeh-widgets"])
    environment = jinja2.Environment(autoescape=True)
    # Bokeh defines a model where it first appears, so the keys must keep their order.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string(template).render(
        title=title,
        sections=placed,
        figures=figures,
        stylesheet=STYLESHEET,
        bokeh=bokeh.js_raw,
    )


def write_html(path: str | PathLike[str], html: str) -> Path:
    """Write the page whole or not at all."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file, such as report.html.")
    with written_whole(target) as draft:
        draft.write_text(html, "utf-8", errors="replace")
    return target


def write_page(path: str | PathLike[str], title: str, sections: Sections) -> Path:
    """Write one HTML file that needs no network and no server.

    Parameters
    ----------
    path : path-like
    title : str
    sections : mapping of heading to items
        An item is a paragraph of plain text, a pandas DataFrame, or a HoloViews or Bokeh plot.
    """
    return write_html(path, render_page(title, sections))
