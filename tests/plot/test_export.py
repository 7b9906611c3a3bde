from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread
from PIL import Image, ImageSequence

import optran_xr as ox
from tests.plot.helpers import MARKUP, crowd_result, handover_sweep, with_markup

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def share_of(colour, path):
    pixels = imread(path)[..., :3]
    return (np.abs(pixels - to_rgb(colour)).max(axis=-1) < 0.03).mean()


def texts(path):
    found = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    return {"".join(text.itertext()).replace("\u200b", "") for text in found}


@pytest.mark.parametrize(
    ("make", "colour"),
    [
        (lambda result: ox.plot.compare(result, ["energy", "seconds"]), "#0072B2"),
        (lambda result: ox.plot.assignment_map(result), "#332288"),
        (lambda result: ox.plot.difference_map(result, frames=2), "#D55E00"),
        (lambda result: ox.plot.utilisation(result), "#2171B5"),
        (lambda result: ox.plot.prices(result, solver="lp"), "#E69F00"),
        (lambda result: ox.plot.tradeoff(handover_sweep()), "#0072B2"),
    ],
)
def test_every_plot_has_its_marks_in_a_png(make, colour, tmp_path):
    path = ox.plot.save(make(crowd_result(dated=True)), tmp_path / "new" / "plot.png", dpi=150)
    assert share_of(colour, path) > 2e-4


def test_a_users_options_and_odd_labels_reach_the_svg(tmp_path):
    plot = ox.plot.prices(with_markup(crowd_result())).opts(title="Costs in $ and $", ylabel="Gain")
    found = texts(ox.plot.save(plot, tmp_path / "prices.svg"))
    assert {"Costs in $ and $", "Gain", MARKUP, "$$x^2$$ {title}"} <= found


def test_a_pdf_is_a_pdf_and_the_plot_is_unchanged(tmp_path):
    plot = ox.plot.over_time(crowd_result(dated=True))
    before = plot.opts.get(backend="bokeh").kwargs
    assert ox.plot.save(plot, tmp_path / "energy.PDF").read_bytes().startswith(b"%PDF")
    assert plot.opts.get(backend="bokeh").kwargs == before


@pytest.mark.parametrize(
    "make",
    [lambda result: ox.plot.compare(result, ["energy", "overload"]), ox.plot.assignment_map],
)
def test_at_a_columns_width_all_text_is_legible_inside_and_apart(make, tmp_path):
    figure = ox.plot.save(make(crowd_result(dated=True)), tmp_path / "a.png", width=3.5, dpi=100)
    assert isinstance(figure, Figure)
    assert imread(tmp_path / "a.png").shape[1] == 350
    figure.draw_without_rendering()
    shown = []
    for axes in figure.axes:
        legend = axes.get_legend()
        shown += [axes._left_title, *axes.texts, *(legend.get_texts() if legend else [])]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = [
                each.label1 for each in axis.get_major_ticks() if low <= each.get_loc() <= high
            ]
            shown += [axis.label, axis.get_offset_text(), *ticks]
    shown = [text for text in shown if text.get_text()]
    boxes = [text.get_window_extent() for text in shown]
    assert min(text.get_fontsize() for text in shown) >= 6.5
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_the_legend_goes_where_it_is_told(tmp_path):
    plot = ox.plot.over_time(crowd_result()).opts(legend_position="bottom_right")
    (axes,) = ox.plot.save(plot, tmp_path / "energy.svg", width=3.5).axes
    box = axes.get_legend().get_window_extent().transformed(axes.transAxes.inverted())
    assert 0 < box.y0 < 0.1 < 0.9 < box.x1 < 1


def test_a_gif_has_a_frame_for_each_snapshot_on_fixed_axes(tmp_path):
    plot = ox.plot.assignment_map(crowd_result(), frames=3)
    with Image.open(ox.plot.save(plot, tmp_path / "map.gif", width=4)) as gif:
        frames = np.array([each.convert("L") for each in ImageSequence.Iterator(gif)], float)
    changed = np.abs(np.diff(frames, axis=0)) > 40
    assert changed.any((1, 2)).tolist() == [True, True]
    assert not changed[:, -30:].any()
    assert not changed[:, :, :40].any()


def test_refusals_write_nothing(tmp_path):
    with pytest.raises(ox.InputError, match="must end in"):
        ox.plot.save(ox.plot.prices(crowd_result()), tmp_path / "prices.doc")
    with pytest.raises(ox.InputError, match="not Dataset"):
        ox.plot.save(crowd_result(), tmp_path / "result.png")
    with pytest.raises(ox.InputError, match="in inches"):
        ox.plot.save(ox.plot.prices(crowd_result()), tmp_path / "prices.png", width=800)
    with pytest.raises(ox.InputError, match="with a slider"):
        ox.plot.save(ox.plot.prices(crowd_result()), tmp_path / "prices.gif")
    assert not list(tmp_path.iterdir())


def test_options_for_matplotlib_win(tmp_path):
    import holoviews.plotting.mpl  # noqa: F401

    plot = ox.plot.prices(crowd_result()).opts(backend="matplotlib", color="#FF00FF")
    assert share_of("#FF00FF", ox.plot.save(plot, tmp_path / "prices.png", dpi=50)) > 0.01
