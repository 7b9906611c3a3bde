"""One HTML file of text, tables and live plots that opens offline."""

from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import holoviews as hv
import jinja2
import pandas as pd
from bokeh.document import Document
from bokeh.embed import components
from bokeh.models import Model, NoOverlap, Plot
from bokeh.models.annotations.legends import ColorBar, Legend, ScaleBar
from bokeh.resources import Resources

from optran_xr.atomic_writes import written_whole
from optran_xr.errors import InputError
from optran_xr.plot.text import Caution, Explanation, KeyFigures, number

STYLESHEET = files(__package__).joinpath("page.css").read_text("utf-8")
CAPTION_STYLE: dict[str, Any] = {
    "styles": {"font": "600 14px/1.3 system-ui, sans-serif", "white-space": "pre-line"},
    "sizing_mode": "stretch_width",
    "margin": (0, 0, 4, 0),
}
# An item is a paragraph, KeyFigures, a DataFrame, a HoloViews object or a Bokeh layout.
Sections = Mapping[str, Sequence[Any]]
_WRITTEN = (str, KeyFigures, pd.DataFrame)
_TALLEST_MAP = 500
# What a phone shows of a legend in one row.
_LEGEND_PIXELS = 285
# What a phone shows of a table without folding it.
_FEW_COLUMNS = 5
_FEW_CHARACTERS = 60


class Overview(NamedTuple):
    """A page's first screen: items across its width, and columns of items beneath them."""

    above: Sequence[Any]
    columns: Sequence[Sequence[Any]]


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


def _key_figures(figures: KeyFigures) -> str:
    tile = "<div><dt>{}</dt><dd>{}</dd><dd>{}</dd></div>"
    return f"<dl class=figures>{''.join(tile.format(*map(escape, each)) for each in figures)}</dl>"


def as_html(item: str | KeyFigures | pd.DataFrame) -> str:
    """A paragraph, key figures or a table, in which all text stays text."""
    if isinstance(item, pd.DataFrame):
        return _table(item)
    if isinstance(item, KeyFigures):
        return _key_figures(item)
    kind = " class=warning" * isinstance(item, Caution) or " class=key" * isinstance(
        item, Explanation
    )
    return f"<p{kind}>{escape(item)}</p>"


def _fitted(figure: Any) -> Any:
    """The figure without its title, which a canvas cannot wrap. A finger on it scrolls the page."""
    figure.update(title=None, frame_width=None, toolbar_location="right", toolbar_inner=True)
    figure.toolbar.active_drag = None
    return figure


def _legend_columns(labels: list[str]) -> int:
    """As many columns as fit a phone, since Bokeh does not wrap a legend."""
    widths = [5.6 * len(label) + 32 for label in labels]
    for columns in range(len(labels), 1, -1):
        if sum(max(widths[first::columns]) for first in range(columns)) <= _LEGEND_PIXELS:
            return columns
    return 1


def fitted_chart(figure: Any) -> Any:
    """The figure as wide as its place on the page, with its legend above and its colours below."""
    _fitted(figure).update(sizing_mode="stretch_width", min_border_left=62, min_border_right=14)
    legends: list[Any] = [each for each in figure.right if isinstance(each, Legend)]
    for legend in legends:
        legend.update(ncols=_legend_columns([item.label.value for item in legend.items]))
        legend.update(orientation="horizontal", location="left", margin=0, padding=5, spacing=6)
        legend.update(glyph_width=22, glyph_height=14, label_height=14, label_standoff=3)
        figure.right.remove(legend)
        figure.add_layout(legend, "above")
    for bar in [each for each in figure.right if isinstance(each, ColorBar)]:
        figure.right.remove(bar)
        bar.update(orientation="horizontal", width="auto", height=10, title_standoff=2)
        figure.add_layout(bar, "below")
    figure.xaxis.major_label_policy = NoOverlap()
    return figure


def fitted_map(figure: Any, scale_bar: bool) -> Any:
    """The map as large as fits, in its true shape. A scale bar takes the place of its axes."""
    width, height = figure.frame_width, figure.frame_height
    _fitted(figure).update(frame_height=None, width=None, height=None, margin=0)
    figure.update(**{f"min_border_{side}": 1 for side in ("left", "right", "top", "bottom")})
    figure.update(sizing_mode="scale_width", aspect_ratio=width / height, outline_line_color="#BBB")
    figure.styles = {"max-width": f"{round(_TALLEST_MAP * width / height)}px"}
    figure.axis.visible = False
    backing: dict[str, Any] = {
        "background_fill_alpha": 0.9,
        "level": "overlay",
        "margin": 4,
        "padding": 4,
    }
    for bar in [each for each in figure.right if isinstance(each, ColorBar)]:
        figure.right.remove(bar)
        bar.update(orientation="horizontal", location="top_left", width=180, height=8, **backing)
        figure.add_layout(bar)
    if scale_bar:
        look: dict[str, Any] = {
            "location": "bottom_left",
            "border_line_color": None,
            "label_text_font_size": "11px",
        }
        figure.add_layout(ScaleBar(range=figure.x_range, bar_length=0.15, **look, **backing))
    return figure


def _share_time_axes(figures: Sequence[Model]) -> None:
    """Zooming into one curve over time zooms into all."""
    ranges: dict[object, Any] = {}
    for figure in figures:
        if isinstance(figure, Plot) and str(figure.xaxis[0].axis_label).startswith("Time ("):
            span: Any = figure.x_range
            figure.x_range = ranges.setdefault((span.start, span.end), span)


def _figure(plot: Any) -> tuple[str, str, Model | None]:
    """A plot's opening tag, its caption and its model. A Bokeh layout has captions of its own."""
    if isinstance(plot, Model):
        return "<figure>", "", plot
    figure = hv.renderer("bokeh").get_plot(plot).state
    caption = figure.title.text.replace("\u200b", "") if figure.title else ""
    return "<figure class=chart>", caption, fitted_chart(figure)


def _embedded(models: dict[str, Model]) -> tuple[str, dict[str, str]]:
    """The script that draws these models, and the element that holds each."""
    if not models:
        return "", {}
    _share_time_axes(list(models.values()))
    document = Document()
    with document.models.freeze():  # or Bokeh goes through all the models again for each root
        for model in models.values():
            document.add_root(model)
    return components(models)


def render_page(title: str, sections: Sections, overview: Overview | None = None) -> str:
    """The HTML that `write_page` writes. Under an overview, the sections are tabs."""
    parts = [overview.above, *overview.columns] if overview else []
    groups = [
        [as_html(item) if isinstance(item, _WRITTEN) else _figure(item) for item in items]
        for items in (*parts, *sections.values())
    ]
    figures = [each for items in groups for each in items if isinstance(each, tuple)]
    script, holders = _embedded({model.id: model for *_, model in figures if model})

    def html(item: str | tuple[str, str, Model | None]) -> str:
        if isinstance(item, str):
            return item
        tag, caption, model = item
        holder = holders[model.id] if model else ""
        return f"{tag}<figcaption>{escape(caption)}</figcaption>{holder}</figure>"

    texts = ["\n".join(map(html, items)) for items in groups]
    template = files(__package__).joinpath("page.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True).render(
        title=title,
        overview=overview and Overview(texts[0], texts[1 : len(parts)]),
        sections=dict(zip(sections, texts[len(parts) :], strict=True)),
        stylesheet=STYLESHEET,
        bokeh=Resources("inline", components=["bokeh", "bokeh-widgets"]).js_raw,
        script=script,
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
        An item is a paragraph of plain text, a pandas DataFrame, one HoloViews panel, which is
        fitted to the page, or a Bokeh layout.
    """
    return write_html(path, render_page(title, sections))
