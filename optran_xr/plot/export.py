"""Saving a plot for print or as a GIF, through matplotlib and with no browser."""

from importlib.util import find_spec
from io import BytesIO
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import holoviews as hv

from optran_xr.atomic_writes import written_whole
from optran_xr.errors import InputError
from optran_xr.plot.notebook import load_bokeh
from optran_xr.plot.selection import spread

if TYPE_CHECKING:
    from optran_xr.plot.picture import SavedFigure

MOST_GIF_FRAMES = 60
_FORMATS = (".png", ".svg", ".pdf", ".gif")
_FRAME_MILLISECONDS = 250


def _keys(panel: Any) -> list[Any]:
    """What the panel's slider goes through; nothing if it has none."""
    if isinstance(panel, hv.DynamicMap):
        return list(panel.kdims[0].values) if len(panel.kdims) == 1 else []
    return list(panel.keys()) if isinstance(panel, hv.HoloMap) else []


def _still(panel: Any, key: Any = None) -> Any:
    """The panel without its slider, by default at the frame on which that opens."""
    if isinstance(panel, hv.HoloMap):
        opening = [each.default for each in panel.kdims]
        if key not in _keys(panel):
            key = tuple(opening) if None not in opening else [(), *_keys(panel)][-1]
        panel = panel[key]
    if panel.traverse(specs=[hv.Tiles]):
        raise InputError("Map tiles are only drawn in a browser. Use tiles=False.")
    return panel


def _write_gif(figures: Any, path: Path, dpi: int) -> None:
    from PIL import Image

    def frame(figure: Any) -> Any:
        figure.savefig(png := BytesIO(), format="png", dpi=dpi)
        return Image.open(png).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)

    first, *rest = map(frame, figures)
    first.save(path, "GIF", save_all=True, append_images=rest, duration=_FRAME_MILLISECONDS, loop=0)


def _write(plot: Any, file: Any, suffix: str, dpi: int, width: float | None) -> "SavedFigure":
    load_bokeh()  # first, or matplotlib would become the backend that `.opts` speaks to
    from matplotlib import rc_context

    from optran_xr.plot.picture import natural_width, picture, type_size

    laid_out = isinstance(plot, hv.Layout | hv.NdLayout)
    panels, columns = (plot.values(), plot.shape[1]) if laid_out else ([plot], 1)
    stills, keys = [_still(panel) for panel in panels], max(map(_keys, panels), key=len)
    if suffix == ".gif" and not keys:
        raise InputError("A GIF needs a plot with a slider, such as a map without `time`.")
    if any(isinstance(panel, hv.DynamicMap) for panel in panels):
        keys = [keys[place] for place in spread(len(keys), MOST_GIF_FRAMES)]
    width = width or natural_width(stills, columns)
    # Text stays text, in a font type that publishers accept.
    look = {"svg.fonttype": "none", "pdf.fonttype": 42, "grid.color": "#E5E5E5"}
    look |= {"font.size": type_size(width), "savefig.bbox": "standard"}
    with rc_context(look):  # type: ignore[arg-type]
        figure = picture(stills, columns, width)
        if suffix == ".gif":
            frames = ([_still(panel, key) for panel in panels] for key in keys)
            _write_gif((picture(each, columns, width, figure) for each in frames), file, dpi // 2)
        else:
            figure.savefig(file, format=suffix[1:], dpi=dpi)
    return figure


def _check(plot: Any, target: Path, width: Any) -> None:
    if not isinstance(plot, hv.core.Dimensioned):
        raise InputError(
            f"plot must be a HoloViews object, such as ox.plot.compare(result), "
            f"not {type(plot).__name__}."
        )
    if target.suffix.lower() not in _FORMATS:
        raise InputError(f"path {str(target)!r} must end in one of {', '.join(_FORMATS)}.")
    if width is not None and not (isinstance(width, Real) and 2 <= float(width) <= 50):
        raise InputError(f"width is in inches, from 2 to 50, not {width!r}. A column is about 3.5.")
    if find_spec("matplotlib") is None:
        raise InputError("Saving a picture needs matplotlib. PlottedRun `pip install matplotlib`.")


def save(
    plot: Any, path: str | PathLike[str], *, dpi: int = 200, width: float | None = None
) -> "SavedFigure":
    """Write a plot as PNG, SVG or PDF, or a map's frames as a GIF, with no browser.

    Titles, labels, limits, colours, sizes and `legend_position` that you set with ``.opts`` carry
    over, and so do any that you set for the matplotlib backend. Of a map with a slider, a picture
    shows the frame on which it opens; choose another with `time`. A GIF has up to 60 evenly spaced
    frames, or those of `frames`, on fixed axes.

    Parameters
    ----------
    plot : HoloViews object
        From any function here, or a layout of several.
    path : path-like
        Its suffix picks the format. Needs the extra `export`.
    dpi : int
        The resolution of a PNG. A GIF has half of it.
    width : float, optional
        In inches, with type of 8 or 9 points at that size. By default as wide as in a browser.

    Returns
    -------
    matplotlib.figure.Figure
        To touch up and save again. It also serves as the file's path.

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> figure = ox.plot.save(ox.plot.over_time(result).opts(title=""), "energy.pdf", width=3.5)
    >>> float(figure.get_figwidth()), figure.name
    (3.5, 'energy.pdf')
    """
    target = Path(path)
    _check(plot, target, width)
    with written_whole(target) as draft:
        figure = _write(plot, draft, target.suffix.lower(), dpi, width)
    figure.path = target
    return figure


def show_as_pictures() -> None:
    """From now on, this notebook shows every HoloViews object as a PNG of the same size."""
    from IPython import get_ipython

    def as_png(plot: Any) -> dict[str, bytes]:
        _write(plot, png := BytesIO(), ".png", 100, None)
        return {"image/png": png.getvalue()}

    get_ipython().display_formatter.mimebundle_formatter.for_type(hv.core.Dimensioned, as_png)
