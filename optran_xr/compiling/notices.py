"""Saying what is being compiled, so that the wait does not look like a hang."""

import gc
import logging
from threading import main_thread

from numba.core import event

from optran_xr.interrupts import stop_if_interrupted

# What to call compiled code, by the start of its function's full name.
_NAMES = {
    "solvers.optran.kernels.sequence.chain_plain": "the solver for squared distance",
    "solvers.optran.kernels.sequence.chain_options": "the solver for distance with options",
    "solvers.optran.kernels.sequence.chain_table": "the solver for tables and rates",
    "solvers.optran.packing": "the search for split=False",
    "solvers.radio_rules": "the rule a3",
    "solvers.foresight": "the solver foresight",
    "radio": "the radio model",
    "proof": "the proof",
    "kinetic": "the event search of track",
}
_FIRST_TIME = (
    " This can take half a minute, and the result is kept on disk. Other parts are compiled when"
    " they are first needed; the command `optran compile` compiles them all."
)


class CompilationListener(event.Listener):
    """numba compiles under one lock, so the events of two threads never interleave."""

    def __init__(self) -> None:
        self.announced: set[str] = set()
        self.explains = True
        self._outermost: object = None
        self._paused_collector = False

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        package, _, path = f"{function.__module__}.{function.__qualname__}".partition(".")
        if package != "optran_xr":
            return
        stop_if_interrupted()
        if not main_thread().is_alive():  # the program has ended, and waits for this thread
            raise SystemExit
        if self._outermost is not None:
            return
        # numba makes millions of objects, and looking through them takes a tenth of its time.
        self._outermost, self._paused_collector = started.data, gc.isenabled()
        gc.disable()
        name = next((name for start, name in _NAMES.items() if path.startswith(start)), path)
        if name not in self.announced:
            more = _FIRST_TIME if self.explains and not self.announced else ""
            logging.getLogger("optran_xr").warning("optran_xr is compiling %s.%s", name, more)
            self.announced.add(name)

    def on_end(self, ended: event.Event) -> None:
        if ended.data is self._outermost:
            self._outermost = None
            if self._paused_collector:
                gc.enable()


LISTENER = CompilationListener()
