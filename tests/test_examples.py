"""The examples in docstrings, the README and the manual run as written, from an empty folder."""

import doctest
import os
import re
import shlex
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.plugins.simulators import simulate_ns3
from optran_xr.schema import RESULT, STATIONS, TRACE

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
AUSTIN = "austin-buses-2017-03-21.csv"
WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted((ROOT / "optran_xr").rglob("*.py"))
    if ">>> " in file.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _austin():
    if not os.environ.get("OPTRAN_DATA"):
        pytest.skip("OPTRAN_DATA is not set")
    Path(AUSTIN).write_bytes((Path(os.environ["OPTRAN_DATA"]) / "traces" / AUSTIN).read_bytes())


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_python(sources):
    assert sources
    names = {}
    for source in sources:
        exec(source, names)
    return names


def run_docstrings(examples):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert [each.name for each in examples if runner.run(each).failed] == []


def run_commands(block):
    for line in block.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert (program, main(arguments)) == ("optran", 0)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_docstrings(module):
    examples = doctest.DocTestFinder().find(import_module(module))
    run_docstrings(each for each in examples if not each.name.endswith(".simulate_ns3"))


@pytest.mark.ns3
@pytest.mark.skipif(not find_spec("ns3"), reason="needs ns3")
def test_the_docstring_that_needs_ns3():
    run_docstrings(doctest.DocTestFinder().find(simulate_ns3))


def test_the_readmes_first_example(capsys):
    run_python(blocks(README, "python")[:2])
    assert "60 proved optimal" in capsys.readouterr().out
    assert {file.name for file in Path().iterdir()} == {"rates.png", "harbor.html"}


@pytest.mark.slow
@pytest.mark.usefixtures("_austin")
def test_the_readme_gets_from_the_austin_file_to_a_comparison():
    (source,) = [block for block in blocks(README, "python") if AUSTIN in block]
    assert len(source.splitlines()) <= 5
    assert list(run_python([source])["result"].solver) == ["optran", "nearest"]
    (command,) = [block for block in blocks(README, "sh") if AUSTIN in block]
    run_commands(command)
    assert "329 terminals and 12 stations" in Path("runs/austin/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_readmes_two_commands_give_the_same_energies():
    (commands,) = [block for block in blocks(README, "sh") if block.startswith("optran run harbor")]
    run_commands(commands)
    assert ox.open_result("runs/ships").energy.equals(ox.open_result("runs/again").energy)


@pytest.mark.parametrize(
    "page",
    [
        *("guide.md", "data-model.md", "radio.md", "measurements.md", "planning.md", "runs.md"),
        pytest.param("plots.md", marks=pytest.mark.slow),
    ],
)
def test_a_page_of_the_manual(page):
    ox.verify(run_python(blocks(ROOT / "docs" / page, "python"))["result"])


def test_the_page_of_options():
    assert doctest.testfile(str(ROOT / "docs/options.md"), False, encoding="utf-8").failed == 0


@pytest.mark.parametrize(
    ("page", "names"), [("api.md", ox.__all__), ("data-model.md", [*RESULT, *TRACE, *STATIONS])]
)
def test_a_page_names_all_that_it_lists(page, names):
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\((?!https?:)([^)#]+)", README.read_text("utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == ox.__version__


@pytest.mark.slow
def test_the_manual_builds_without_warnings_and_has_every_public_name():
    subprocess.run([sys.executable, "-m", "sphinx", "-qW", ROOT / "docs", "html"], check=True)
    api = Path("html/reference.html").read_text("utf-8")
    names = {*ox.__all__, *(f"plot.{name}" for name in ox.plot.__all__)} - {"catalog"}
    assert [name for name in names if f'optran_xr.{name}"' not in api] == []


def test_the_readme_and_the_index_list_every_page():
    pages = {page.stem for page in (ROOT / "docs").glob("*.md")} - {"index"}
    assert pages - set(re.findall(r"\(docs/([\w-]+)\.md", README.read_text("utf-8"))) == set()
    assert pages - set((ROOT / "docs/index.md").read_text("utf-8").split("\n")) == set()
