"""`optran` in this process or in one of its own, there with a fault at a chosen moment."""

import multiprocessing
import os
import signal
import sys
import time
from itertools import count
from pathlib import Path

from optran_xr.atomic_writes import written_whole
from optran_xr.cli import main
from optran_xr.plot import report


def brief_report(result, path, proof, tiles):
    """In place of the real one, which takes seconds to draw and has tests of its own."""
    with written_whole(path) as draft:
        draft.write_text(proof + " On tiles." * tiles)


_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    ["optran_xr.runs.run", "optran_xr.proof", "optran_xr.plot.report", "distributed"]
)


def optran(*words):
    return main([str(word) for word in words])


def start(words, log, fault=None, **details):
    """A process that runs the command, after calling `fault(**details)`."""
    process = _PROCESSES.Process(target=_run, args=(words, log, fault, details))
    process.start()
    return process


def finish(process):
    process.join(300)
    if process.is_alive():
        process.kill()
        raise AssertionError("the run did not end")
    return process.exitcode


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def _run(words, log, fault, details):
    with open(log, "w") as stream:
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    report.write_report = brief_report
    if fault:
        fault(**details)
    sys.exit(optran(*words))


def signal_at_rename(file, times=1, number=signal.SIGKILL):
    """Signal this process just before a file or folder that matches takes its final name."""
    seen = count(1)

    def hook(event, args):
        if event == "os.rename" and Path(args[1]).match(file) and next(seen) == times:
            os.kill(os.getpid(), number)

    sys.addaudithook(hook)


def disk_fills_at(file):
    """From this chunk on, every write goes to the device that is always full."""
    real_open, full = Path.open, []

    def open_or_fill(path, mode="r", *args, **kwargs):
        if "w" in mode and path.match(file):
            full.append(path)
        return real_open(Path("/dev/full") if full and "w" in mode else path, mode, *args, **kwargs)

    Path.open = open_or_fill
