"""Run each ns-3 simulation in its own process, since ns-3 has global state and aborts on errors.

Importing ns-3 takes as long as a short run. So one launcher imports it, and forks the runs.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import get_context
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import cloudpickle

from optran_xr.plugins.simulators.ns3_cells import load_ns3
from optran_xr.plugins.simulators.study import Outcomes, Run, SimulatorError

_LAUNCH = f"from {__name__} import launch; launch()"
_LONGEST_REASON = 400


def run_apart(runs: Sequence[Run], jobs: int) -> Outcomes:
    """Execute and store the runs, `jobs` at a time. Yield each with its crash reason, or None."""
    log = runs[0].path.with_name("ns3.log")
    with log.open("wb") as errors:
        launcher = subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
    assert launcher.stdin is not None
    assert launcher.stdout is not None
    try:
        with suppress(BrokenPipeError), launcher.stdin:
            cloudpickle.dump((runs, jobs), launcher.stdin)  # a policy may be a notebook's function
        for _ in runs:
            if not (line := launcher.stdout.readline()):
                raise SimulatorError(
                    f"ns-3 {_reason(launcher.wait(), log)} (see {log}). The finished runs are "
                    f"kept in {log.parent}, and running again does only the others."
                )
            key, status = map(int, line.split())
            run = runs[key]
            yield run, _reason(status, run.log) if status or not run.path.exists() else None
    finally:
        # The launcher leads a process group of its own, which holds the runs still going.
        with suppress(ProcessLookupError):
            os.killpg(launcher.pid, signal.SIGKILL)
        launcher.wait()
        launcher.stdout.close()


def launch() -> None:
    """The launcher: read the runs, and print each one's index and exit status when it ends."""
    runs, jobs = pickle.load(sys.stdin.buffer)
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    load_ns3()
    waiting = list(range(len(runs)))
    running: dict[Any, tuple[int, Any]] = {}
    while waiting or running:
        while waiting and len(running) < jobs:
            key = waiting.pop(0)
            arguments = (runs[key], replies.fileno())
            process = get_context("fork").Process(target=_work, args=arguments, daemon=True)
            process.start()
            running[process.sentinel] = key, process
        for sentinel in wait(list(running)):
            key, process = running.pop(sentinel)
            process.join()
            print(key, process.exitcode, file=replies, flush=True)


def _work(run: Run, replies: int) -> None:
    os.close(replies)
    with run.log.open("wb") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    # The bindings would catch these signals, print a long stack trace, and hide which one it was.
    for fatal in (signal.SIGABRT, signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE):
        signal.signal(fatal, signal.SIG_DFL)
    run.store()
    run.log.unlink()


def _reason(status: int, log: Path) -> str:
    """How a process ended, with the most informative line of its log."""
    how = f"ended with {signal.strsignal(-status)!r}" if status < 0 else f"exited with {status}"
    lines = log.read_text("utf-8", "replace").strip().splitlines() if log.exists() else []
    fatal = [line for line in lines if "msg=" in line or "cond=" in line]
    informative = fatal[:1] or [line for line in lines if "Error" in line][-1:]
    return f"{how}: {informative[0].strip()[:_LONGEST_REASON]}" if informative else how
