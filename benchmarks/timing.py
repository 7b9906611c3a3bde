"""Stopwatch and table."""

import subprocess
import sys
from collections.abc import Callable, Iterable
from time import perf_counter
from typing import Any


def timed(call: Callable[[], Any], repeats: int = 7, budget: float = 3.0) -> tuple[float, Any]:
    """The least seconds of several runs, and the answer. Runs stop when the budget is spent."""
    seconds: list[float] = []
    while len(seconds) < repeats and sum(seconds) < budget:
        started = perf_counter()
        answer = call()
        seconds.append(perf_counter() - started)
    return min(seconds), answer


def peak_memory(code: str) -> int:
    """The most bytes that a new Python process holds while it runs this code. Linux only."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return 1024 * int(subprocess.check_output([sys.executable, "-c", code + report]))


def significant(number: float) -> str:
    """Two digits, or three from 100 on."""
    return f"{float(f'{number:.3g}'):,.0f}" if number >= 9.95 else f"{number:#.2g}"


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
