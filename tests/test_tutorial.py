"""The tutorial runs as written, and its figures are true."""

from pathlib import Path

import pandas as pd
import pytest

import optran_xr as ox
from tests.test_examples import ROOT, blocks, run_commands, run_python

PAGE = ROOT / "docs/tutorial.md"


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = run_python(blocks(PAGE, "python"))
    text = " ".join(PAGE.read_text("utf-8").split())
    assert "60 proved optimal" in capsys.readouterr().out

    overload = names["result"].overload.mean("time").to_series()
    assert overload["optran"] == 0
    assert f"on average {overload['nearest']:.0f} ships" in text
    totals = names["compared"][["energy", "handovers"]].sum("time").to_dataframe()
    ratios = (
        totals.loc["first_fit", ["energy", "handovers"]]
        / totals.loc["optran", ["energy", "handovers"]]
    )
    assert f"needs {ratios['energy'] - 1:.0%} more energy" in text
    assert ratios["handovers"] > 1
    rates = names["rate"].quantile([0.05, 0.5], ["time", "terminal"])
    assert (rates.idxmax("solver") == "fair").all()
    assert {"station", "sinr", "rate"} <= set(pd.read_csv("fair.csv"))

    run_commands(blocks(PAGE, "sh")[-1])
    assert ox.open_result("runs/first").energy.sel(solver="optran").sum() == pytest.approx(
        totals.energy["optran"]
    )
    assert Path("runs/first/report.html").is_file()
