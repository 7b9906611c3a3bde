from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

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


def test_refusals_write_nothing(tmp_path):
    with pytest.raises(ox.InputError, match="must end in"):
        ox.plot.save(ox.plot.prices(crowd_result()), tmp_path / "prices.doc")
    with pytest.raises(ox.InputError, match="not Dataset"):
        ox.plot.save(crowd_result(), tmp_path / "result.png")
    assert not list(tmp_path.iterdir())


def test_options_for_matplotlib_win(tmp_path):
    import holoviews.plotting.mpl  # noqa: F401

    plot = ox.plot.prices(crowd_result()).opts(backend="matplotlib", color="#FF00FF")
    assert share_of("#FF00FF", ox.plot.save(plot, tmp_path / "prices.png", dpi=50)) > 0.01
