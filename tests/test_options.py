"""Every way in has every option of the table, so that forgetting one place fails here."""

import re
from inspect import signature
from pathlib import Path

import pytest

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.methods import SOLVERS, method_of
from optran_xr.options import OPTIONS, Options
from tests.labelled.helpers import sites, walk

ROOT = Path(__file__).parents[1]
EACH_OPTION = pytest.mark.parametrize("option", OPTIONS.values(), ids=list(OPTIONS))
NEEDS_A_RUN = {"tolerance"}
NEEDS_DISTANCE = {name for name, option in OPTIONS.items() if option.needs_distance}
UNUSUAL = {
    "split": False,
    "alpha": 3.0,
    "max_range": 5000.0,
    "overflow": "drop",
    "handover_cost": 7.0,
    "tolerance": 0.5,
    "headroom": 0.25,
}


@pytest.mark.parametrize(
    ("name", "without"),
    [
        ("assign", set()),
        ("Controller", set()),
        ("solve", NEEDS_A_RUN),
        ("solve_table", NEEDS_A_RUN | NEEDS_DISTANCE),
    ],
)
def test_a_signature_has_the_options_with_their_defaults(name, without):
    parameters = signature(getattr(ox, name)).parameters
    found = {key: each.default for key, each in parameters.items() if key in OPTIONS}
    assert found == {key: each.default for key, each in OPTIONS.items() if key not in without}


@EACH_OPTION
def test_an_option_reaches_the_result_from_every_way_in(option, tmp_path):
    given = {option.name: UNUSUAL[option.name]}
    trace = walk(2, 8)
    control = ox.Controller(sites(), record=True, **given)
    control.step([1, 2], [[0, 0], [9, 9]])
    for result in (ox.assign(trace, sites(), **given), control.history()):
        assert method_of(result).options == Options(**given)


@EACH_OPTION
def test_an_option_has_a_flag_and_a_row_in_the_manual(option, capsys):
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    assert re.search(f"--(no-)?{option.name.replace('_', '-')}\\b", capsys.readouterr().out)
    assert re.search(rf"^\|.*`{option.name}\b", (ROOT / "docs/options.md").read_text("utf-8"), re.M)


@EACH_OPTION
@pytest.mark.parametrize("value", ["7", float("nan"), -1, [1]])
def test_an_unusable_value_is_refused_by_name(option, value):
    with pytest.raises(ox.InputError, match=f"^{option.name} must"):
        Options(**{option.name: value})


def test_the_manual_has_every_status():
    page = (ROOT / "docs/options.md").read_text("utf-8")
    statuses = {status for solver in SOLVERS.values() for status in solver.statuses}
    assert {each for each in statuses if not re.search(rf"^\|[^|]*`{each}`", page, re.M)} == set()
