"""A wheel and a git URL, each installed in a new environment outside the checkout.

OPTRAN_PYTHONS lists the interpreters to try, separated as in PATH. The git URL installs the last
commit. The environments are filled from the package index that pip is set up to use.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PYTHONS = (os.environ.get("OPTRAN_PYTHONS") or sys.executable).split(os.pathsep)
HARBOR = "run harbor --stations 8 --solver optran,lp,hungarian,nearest --out run --quiet"
CHECK = """
import sys
import intake, numpy, optran_xr as ox

assert ox.__file__.startswith(sys.prefix), ox.__file__
assert intake.cat.optran["harbor"].read().sizes["terminal"] == 295
energy = ox.open_result("run").energy.sel(solver=["optran", "lp", "hungarian"]).values
numpy.testing.assert_allclose(energy[1:], energy[[0, 0]], rtol=1e-9)
"""

pytestmark = pytest.mark.slow


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module", params=["wheel", "git"])
def source(request, tmp_path_factory):
    if request.param == "git":
        if not (ROOT / ".git").exists():
            pytest.skip("this is not a git checkout")
        return f"git+{ROOT.as_uri()}"
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, folder=folder)
    (wheel,) = folder.glob("*.whl")
    return wheel


@pytest.mark.parametrize("python", PYTHONS, ids=range(len(PYTHONS)))
def test_one_command_runs_the_harbor_comparison(source, python, tmp_path):
    run(python, "-m", "venv", "env", folder=tmp_path)
    programs = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    run(programs / "pip", "install", "--quiet", "--no-compile", source, folder=tmp_path)

    assert "Warning" not in run(programs / "optran", *HARBOR.split(), folder=tmp_path).stderr
    assert "hungarian has the same energy" in (tmp_path / "run/report.html").read_text("utf-8")
    assert run(programs / "python", "-c", CHECK, folder=tmp_path).stderr == ""
    run(programs / "optran", "init", "--examples", folder=tmp_path)
    assert (tmp_path / "workflows" / "quickstart.ipynb").is_file()
