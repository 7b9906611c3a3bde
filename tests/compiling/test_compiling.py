import os
import subprocess
import sys

import numpy as np
import pytest
from numba import njit

from optran_xr.compiling.lanes import first_lane, spread
from optran_xr.compiling.power_tables import power_table
from optran_xr.compiling.powers import powers

PROGRAM = """
from optran_xr.compiling.jit import entry_point

@entry_point("int64(int64)")
def twice(number):
    return 2 * number

print(twice(21), sum(twice.stats.cache_hits.values()))
"""

# The part is too long to be inlined, so that it is called by its symbol.
KINDS = f"""
import sys
from optran_xr.compiling.jit import entry_point, kernel
from optran_xr.compiling.parts import with_constants

KIND = 0

@kernel
def which(x):
    return KIND + {" + ".join(f"x / (x + {i})" for i in range(1, 150))}

def twice(x):
    return which(x) + which(-x)

for number in sys.argv[1:]:
    kind = with_constants(twice, dict(KIND=int(number)))
    kind.__qualname__ += number
    print(entry_point("float64(float64)")(kind)(0.0))
"""


def runner(folder, program):
    (folder / "program.py").write_text(program)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, folder / "program.py"]
    return lambda *words: subprocess.check_output(
        [*command, *words], env=environment, text=True
    ).split()


@pytest.fixture
def answer_and_hits(tmp_path):
    return runner(tmp_path, PROGRAM)


def test_kinds_compiled_by_different_processes_keep_their_own_parts(tmp_path):
    run = runner(tmp_path, KINDS)
    assert run("1") + run("2") == run("1", "2") == ["2.0", "4.0"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_is_cut_short_is_made_again(suffix, tmp_path, answer_and_hits):
    assert answer_and_hits() == ["42", "0"]
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert answer_and_hits() == ["42", "0"]
    assert answer_and_hits() == ["42", "1"]


def test_a_cache_that_cannot_be_written_means_compiling(tmp_path, answer_and_hits):
    answer_and_hits()
    [file] = tmp_path.rglob("*.nbi")
    file.unlink()
    file.mkdir()
    assert answer_and_hits() == ["42", "0"]


def test_powers_are_those_of_the_c_library():
    power = njit(lambda base, exponent, table: first_lane(powers(spread(base), exponent, table)))
    rng = np.random.default_rng(0)
    bases = np.append(10 ** rng.uniform(-30, 30, 500), [0, 1, 2, np.nextafter(2, 0)])
    for exponent in [0.5, 1.0, 1.5, 1.88, 3.0, *rng.uniform(0.5, 3, 20)]:
        table = power_table(exponent)
        ours = [power(base, exponent, table.ctypes.data) for base in bases]
        np.testing.assert_allclose(ours, bases**exponent, rtol=2e-15)


def test_running_without_compiling_is_refused():
    program = "import optran_xr as ox; ox.solve([[0, 0]], [[0, 0]])"
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert b"InputError: optran_xr cannot solve with NUMBA_DISABLE_JIT" in done.stderr


USE_OF_EVERY_PART = """
import optran_xr as ox
trace, stations = ox.scenarios.hetnet(n=40, snapshots=5, bands=2)
plane = trace[["x", "y"]], stations[["x", "y"]]
ox.verify(ox.assign(*plane, handover_cost=10))
ox.verify(ox.assign(*plane, 5, demand=2, split=False, max_range=1e4))
radio = ox.Radio("uma", shadowing=7, outage_sinr=-8)
result = ox.assign(trace.chunk(time=2), stations, radio=radio, solvers=["fair", "a3", "strongest"])
ox.verify(result), ox.metrics(result).compute(), ox.track(*plane)
ox.score(result, handover_cost=1.0)
"""


@pytest.mark.slow
def test_after_the_command_nothing_is_left_to_compile(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}

    def notices(*words):
        done = subprocess.run(
            [sys.executable, *words], env=environment, capture_output=True, text=True, check=True
        )
        return [line for line in done.stderr.splitlines() if "is compiling" in line]

    first = notices("-m", "optran_xr", "compile")
    assert len(first) == len(set(first)) >= 7
    assert notices("-c", USE_OF_EVERY_PART) == []
