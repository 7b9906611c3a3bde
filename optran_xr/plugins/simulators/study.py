"""Run every policy under every seed. Each run is stored when it ends, so a crash loses no other."""

import json
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from traceback import format_exc
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr
from dask.base import tokenize

from optran_xr import __version__
from optran_xr.atomic_writes import written_whole
from optran_xr.errors import InfeasibleError, InputError
from optran_xr.plugins.simulators.measurements import combine
from optran_xr.plugins.simulators.policies import Policy
from optran_xr.radio import Radio

MOST_SEEDS = 10_000


class SimulatorError(RuntimeError):
    """A simulator crashed. The message names those runs, and says where the others are stored."""


@dataclass(frozen=True)
class Run:
    """One policy under one seed. `attrs` says all that its measurements depend on."""

    folder: Path
    policy: str
    seed: int
    attrs: Mapping[str, str]
    measure: Callable[[], xr.Dataset]
    reusable: bool

    def __str__(self) -> str:
        return f"{self.policy}, seed {self.seed}"

    @property
    def path(self) -> Path:
        return self.folder / "runs" / f"{quote(self.policy, safe='=')}-{self.seed}.nc"

    @property
    def log(self) -> Path:
        return self.path.with_suffix(".log")

    def store(self) -> None:
        _write(self.measure().assign_attrs(self.attrs), self.path)

    def load(self) -> xr.Dataset | None:
        if not self.path.exists():
            return None
        try:
            return xr.load_dataset(self.path, engine="h5netcdf")
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error}. Delete it.") from None


Outcomes = Generator[tuple[Run, str | None], None, None]


def run_here(runs: Sequence[Run]) -> Outcomes:
    """Execute and store the runs in this process. Yield each with its crash reason, or None."""
    for run in runs:
        try:
            run.store()
        except (InputError, InfeasibleError, OSError):
            raise
        except Exception as error:
            run.log.write_text(format_exc(), "utf-8")
            yield run, f"{type(error).__name__}: {error}"
        else:
            yield run, None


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


def compare(
    simulator: str,
    settings: Mapping[str, Any],
    policies: Mapping[str, Policy],
    checksums: Mapping[int, str],
    measure: Callable[[Policy, int], xr.Dataset],
    execute: Callable[[Sequence[Run]], Outcomes],
    *,
    out: str | PathLike[str],
    overwrite: bool,
    progress: Callable[[str], None] | None,
    implementations: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Execute the runs that are not stored yet, then write the measurements and their report.

    `checksums` maps each seed to a checksum of its trace and stations. `implementations` says whose
    code each policy runs, where the simulator has rules of its own.
    """
    from optran_xr.plugins.simulators.report import write_report

    folder = Path(out)
    shared = {"simulator": simulator, "settings": _as_json(settings), "optran_xr": __version__}
    methods = {label: _described(policy) for label, policy in policies.items()}
    runs = [
        Run(
            folder,
            label,
            seed,
            shared | {"input_checksum": checksum, "method": _as_json(methods[label])},
            partial(measure, policy, seed),
            # A user's function is always run again, since its code may have changed.
            reusable=policy.method.solver.function is None,
        )
        for seed, checksum in checksums.items()
        for label, policy in policies.items()
    ]
    pending = [run for run in runs if overwrite or not (_is_stored(run) and run.reusable)]
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    for run in pending:
        run.path.unlink(missing_ok=True)
        run.log.unlink(missing_ok=True)
    crashes = []
    if pending:
        with closing(execute(pending)) as outcomes:
            for count, (run, crash) in enumerate(outcomes, len(runs) - len(pending) + 1):
                if crash:
                    crashes.append(f"{run}: {crash} (see {run.log})")
                if progress:
                    progress(f"[{count}/{len(runs)}] {run}: {'crashed' if crash else 'done'}")
    kept = "No run finished."
    if len(crashes) < len(runs):
        measurements = combine({(run.policy, run.seed): run.load() for run in runs})
        measurements.attrs.pop("method", None)
        if implementations:
            whose = [implementations[label] for label in measurements["policy"].values]
            measurements.coords["implementation"] = ("policy", whose)
            for label, method in methods.items():
                method["implementation"] = implementations[label]
        measurements.attrs["methods"] = _as_json(methods)
        _write(measurements, folder / "measurements.nc")
        write_report(measurements, folder / "report.html", crashes)
        if not crashes:
            return measurements
        kept = f"The others are kept in {folder}, and running again repeats only these."
    heading = f"{simulator} crashed in {len(crashes)} of {len(runs)} runs. {kept}"
    raise SimulatorError("\n  ".join([heading, *crashes]))


def _described(policy: Policy) -> dict[str, Any]:
    method = policy.method
    options = {
        each.name: getattr(method.options, each.name) for each in method.options.in_use(True)
    }
    own = {"capacity": method.capacity, "load_cost": method.load_cost}
    given = {name: value for name, value in own.items() if value is not None}
    return {
        "solver": method.solver.name,
        "cost": method.cost,
        **options,
        **given,
        **method.settings,
    }


def _as_json(settings: Mapping[str, Any]) -> str:
    return json.dumps(_plain(settings), sort_keys=True)


def _plain(value: Any) -> Any:
    """The value in a form that JSON takes. Other objects become their type and a checksum."""
    if isinstance(value, Radio):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    is_plain = value is None or isinstance(value, str | int | float)
    return value if is_plain else f"{type(value).__name__} {tokenize(value)}"


def _is_stored(run: Run) -> bool:
    stored = run.load()
    if stored is not None and any(stored.attrs.get(key) != run.attrs[key] for key in run.attrs):
        raise InputError(
            f"{run.folder} holds runs with other settings or input. Choose another folder, or "
            "replace them with --overwrite (overwrite=True)."
        )
    return stored is not None


def _write(dataset: xr.Dataset, path: Path) -> None:
    """Write atomically, so that a file under runs/ is always a finished run."""
    with written_whole(path) as draft:
        dataset.drop_encoding().to_netcdf(draft, engine="h5netcdf")
