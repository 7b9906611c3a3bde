"""One HTML file of text, tables and live plots that opens offline."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from importlib.util import find_spec
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from optran_xr.atomic_writes import written_whole
from optran_xr.errors import InputError
from optran_xr.plot.chart import CLOCK, Caution, Chart, Film
from optran_xr.plot.units import number

STYLESHEET = files(__package__).joinpath("page.css").read_text("utf-8")
Sections = Mapping[str, Sequence[Any]]
# What a phone shows of a table without folding it.
_FEW_COLUMNS = 5
_FEW_CHARACTERS = 60


def _table(table: pd.DataFrame) -> str:
    if not isinstance(table.index, pd.RangeIndex):
        table = table.reset_index()
    kinds = [" class=number" * pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]
    headings = [escape(str(heading)) for heading in table.columns]
    rows = [
        [number(float(value)) if isinstance(value, Real) else str(value) for value in values]
        for values in table.itertuples(index=False)
    ]
    folds = len(kinds) > _FEW_COLUMNS or any(len("".join(row)) > _FEW_CHARACTERS for row in rows)
    cells = [
        f'<td{kind} data-heading="{heading}">' if place and len(kinds) > 2 else f"<td{kind}>"
        for place, (kind, heading) in enumerate(zip(kinds, headings, strict=True))
    ]
    lines = ["".join(map("<th{}>{}</th>".format, kinds, headings))]
    lines += ["".join(map("{}{}</td>".format, cells, map(escape, row))) for row in rows]
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f"<div class=wide><table{' class=folds' * folds}>{body}</table></div>"


def as_html(item: str | pd.DataFrame) -> str:
    """A paragraph or a table, in which all text stays text."""
    if isinstance(item, pd.DataFrame):
        return _table(item)
    return f"<p{' class=warning' * isinstance(item, Caution)}>{escape(item)}</p>"


def _is_dated(values: Any) -> bool:
    return np.asarray(values[:1]).dtype.kind == "M"


def _numbers(values: Any) -> Any:
    """Floats, with dates as milliseconds since 1970."""
    if _is_dated(values):
        return (np.asarray(values) - np.datetime64(0, "s")) / np.timedelta64(1, "ms")
    return np.asarray(values, "<f8")


def _packed(values: Any) -> Any:
    """A column for JSON, which has no NaN: numbers and images go as their bytes."""
    if not isinstance(values, np.ndarray):
        return [_packed(row) if isinstance(row, np.ndarray) else row for row in values]
    if values.dtype.kind in "UOT":
        return values.tolist()
    if values.ndim == 2:
        return {"bytes": b64encode(values.astype("<f4").tobytes()).decode(), "shape": values.shape}
    return {"bytes": b64encode(_numbers(values).tobytes()).decode()}


def _columns(columns: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _packed(values) for name, values in columns.items()}


def _chart(chart: Chart) -> dict[str, Any]:
    look = dict(chart.look)
    look["clock"] = CLOCK
    look["tiled"] = chart.layers[0].kind == "Tiles"
    look["dated"] = _is_dated(next(iter(chart.layers[-1].columns.values())))
    look |= {name: _numbers(look[name]).tolist() for name in ("xlim", "ylim") if name in look}
    layers = [vars(layer) | {"columns": _columns(layer.columns)} for layer in chart.layers]
    return {"title": chart.title, "layers": layers, "look": look}


def _reel(layers: Sequence[Any]) -> dict[str, Any]:
    """One layer through all frames. A table that stays the same is held once."""
    tables: list[Any] = []
    shown = []
    for layer in layers:
        if [table := _columns(layer.columns)] != tables[-1:]:
            tables.append(table)
        shown.append(len(tables) - 1)
    return {"tables": tables, "shown": shown}


def _film(film: Film) -> dict[str, Any]:
    sides = [
        {
            "chart": _chart(frames[film.opening]),
            "titles": [frame.title for frame in frames],
            "reels": [_reel(each) for each in zip(*(one.layers for one in frames), strict=True)],
        }
        for frames in film.sides
    ]
    return film._replace(sides=sides)._asdict()  # type: ignore[arg-type]


def _embedded(plot: Any, target: Any) -> Any:
    import holoviews as hv
    from bokeh.embed import json_item
    from bokeh.model import Model
    from bokeh.models import Plot

    model: Any = plot if isinstance(plot, Model) else hv.render(plot, backend="bokeh")
    for figure in model.select({"type": Plot}):
        if figure.frame_width:
            figure.sizing_mode = None  # HoloViews says "fixed", which Bokeh then warns of
    return json_item(model, target)


def _bokeh_scripts(names: Sequence[str]) -> list[str]:
    """Read from the package's folder: importing Bokeh to ask for them takes half a second."""
    spec: Any = find_spec("bokeh")
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    return [(folder / f"{name}.min.js").read_text("utf-8") for name in names]


def render_page(title: str, sections: Sections) -> str:
    """The HTML that `write_page` writes."""
    figures: list[Any] = []

    def place(item: Any) -> str:
        if isinstance(item, str | pd.DataFrame):
            return as_html(item)
        target = f"figure-{len(figures)}"
        if isinstance(item, Chart | Film):
            figures.append(_chart(item) if isinstance(item, Chart) else _film(item))
        else:
            figures.append(_embedded(item, target))
        return f'<div class="wide" id="{target}"></div>'

    placed = {heading: [place(item) for item in items] for heading, items in sections.items()}
    extras = ["bokeh-gl", "bokeh-widgets"] if any("doc" in each for each in figures) else []
    environment = jinja2.Environment(autoescape=True)
    # The order of keys counts: that of a layer's columns, and Bokeh defines a model at its first.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    template = files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        title=title,
        sections=placed,
        figures=figures,
        stylesheet=STYLESHEET,
        bokeh=_bokeh_scripts(["bokeh", *extras, "bokeh-api"]),
        script=files(__package__).joinpath("page.js").read_text("utf-8"),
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
        An item is a paragraph of plain text, a pandas DataFrame, a chart, which fits the width of
        the page, or a HoloViews or Bokeh plot, which keeps its own.
    """
    return write_html(path, render_page(title, sections))
