"""Every policy under every seed: each run stored as it ends, so that a crash loses no other."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from inspect import signature
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from optran_xr import __version__
from optran_xr.atomic_writes import written_whole
from optran_xr.controller import Controller
from optran_xr.errors import InputError
from optran_xr.plugins.simulators.measurements import combine
from optran_xr.solvers.registry import SOLVERS

MOST_SEEDS = 10_000


class SimulatorError(RuntimeError):
    """A simulator crashed. The message says in which runs, and where the others are stored."""


@dataclass(frozen=True)
class Run:
    """One policy under one seed. `attrs` says all that its measurements depend on."""

    folder: Path
    policy: str
    seed: int
    attrs: Mapping[str, str]

    def __str__(self) -> str:
        return f"{self.policy}, seed {self.seed}"

    @property
    def path(self) -> Path:
        return self.folder / "runs" / f"{self.policy}-{self.seed}.nc"

    @property
    def log(self) -> Path:
        return self.path.with_suffix(".log")

    def store(self, measured: xr.Dataset) -> None:
        _write(measured.assign_attrs(self.attrs), self.path)

    def load(self) -> xr.Dataset | None:
        if not self.path.exists():
            return None
        try:
            return xr.load_dataset(self.path, engine="h5netcdf")
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error}. Delete it.") from None


Executor = Callable[[list[Run]], Iterator[tuple[Run, str | None]]]


def check_policies(
    policies: Sequence[str], baselines: Sequence[str], options: Mapping[str, Any]
) -> list[str]:
    """The policies without repeats, once they and the names of the solvers' options are known."""
    names = list(dict.fromkeys([policies] if isinstance(policies, str) else policies))
    known = [*baselines, *SOLVERS]
    if not names or any(name not in known for name in names):
        raise InputError(f"policies must be some of {', '.join(known)}, not {policies!r}.")
    taken = set(signature(Controller).parameters) - {"stations", "capacity", "solver", "record"}
    if unknown := set(options) - taken:
        raise InputError(
            f"There is no option {min(unknown)!r}. The solvers take {', '.join(sorted(taken))}."
        )
    return names


def check_seeds(seeds: int | Iterable[int]) -> list[int]:
    chosen: Any = range(min(int(seeds), MOST_SEEDS + 1)) if isinstance(seeds, Integral) else seeds
    chosen = list(dict.fromkeys(chosen)) if np.iterable(chosen) else []
    usable = all(isinstance(seed, Integral) and 0 <= int(seed) < 2**31 for seed in chosen)
    if not usable or not 1 <= len(chosen) <= MOST_SEEDS:
        raise InputError(
            f"seeds must be a count from 1 to {MOST_SEEDS:,}, or whole numbers from 0 to "
            f"2^31 - 1, not {seeds!r:.60}."
        )
    return [int(seed) for seed in chosen]


def plan(
    out: str | PathLike[str],
    simulator: str,
    policies: Sequence[str],
    seeds: Sequence[int],
    settings: Mapping[str, Any],
    inputs: Mapping[int, str] | None = None,
) -> list[Run]:
    """The runs, seed by seed. `inputs` holds a checksum of each seed's trace and stations."""
    text = json.dumps(settings, sort_keys=True, default=lambda value: np.asarray(value).tolist())
    attrs = {"simulator": simulator, "settings": text, "optran_xr": __version__}
    return [
        Run(Path(out), policy, seed, attrs | ({"input_checksum": inputs[seed]} if inputs else {}))
        for seed in seeds
        for policy in policies
    ]


def conduct(
    runs: list[Run], execute: Executor, overwrite: bool, progress: Callable[[str], None] | None
) -> xr.Dataset:
    """Execute the runs that are not stored yet, then write the measurements and their report.

    `execute` stores each run and yields it, with None or with why it crashed.
    """
    from optran_xr.plugins.simulators.report import write_report

    folder = runs[0].folder
    pending = [run for run in runs if overwrite or not _is_stored(run)]
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    for run in pending:
        run.path.unlink(missing_ok=True)
        run.log.unlink(missing_ok=True)
    crashes = []
    if pending:
        with closing(execute(pending)) as outcomes:  # type: ignore[type-var]
            for count, (run, crash) in enumerate(outcomes, len(runs) - len(pending) + 1):
                if crash:
                    crashes.append(f"{run}: {crash} (see {run.log})")
                if progress:
                    progress(f"[{count}/{len(runs)}] {run}: {'crashed' if crash else 'done'}")
    kept = "No run finished."
    if len(crashes) < len(runs):
        measurements = combine({(run.policy, run.seed): run.load() for run in runs})
        _write(measurements, folder / "measurements.nc")
        write_report(measurements, folder / "report.html", crashes)
        if not crashes:
            return measurements
        kept = f"The others are kept in {folder}, and running again repeats only these."
    heading = f"{runs[0].attrs['simulator']} crashed in {len(crashes)} of {len(runs)} runs. {kept}"
    raise SimulatorError("\n  ".join([heading, *crashes]))


def _is_stored(run: Run) -> bool:
    stored = run.load()
    if stored is not None and any(stored.attrs.get(key) != run.attrs[key] for key in run.attrs):
        raise InputError(
            f"{run.folder} holds runs with other settings or input. Choose another folder, or "
            "replace them with --overwrite (overwrite=True)."
        )
    return stored is not None


def _write(dataset: xr.Dataset, path: Path) -> None:
    """Whole or not at all, so that a file under runs/ is always a finished run."""
    with written_whole(path) as draft:
        dataset.drop_encoding().to_netcdf(draft, engine="h5netcdf")
