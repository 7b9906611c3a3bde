import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import optran_xr as ox
from optran_xr.controller.terminal_ids import Terminals

SHORT = st.text("ab", max_size=3)
TEXTS = SHORT | SHORT.map("1234567".__add__) | st.text("a\0é\xff\ud800𝄞", max_size=3)
NUMBERS = st.integers(-3, 3) | st.sampled_from([-(2**63), 2**63, 2**64 - 1, 97])
STEPS = st.sampled_from([TEXTS, NUMBERS, TEXTS | NUMBERS]).flatmap(
    lambda ids: st.lists(st.tuples(st.lists(ids, unique=True, max_size=12), st.booleans()))
)


def as_array(ids):
    """A plain array where NumPy keeps the ids as they are."""
    array = np.array(ids)
    return array if repr(array.tolist()) == repr(ids) else np.array(ids, object)


@given(STEPS)
@settings(max_examples=60, deadline=None, derandomize=True)
def test_rows_are_those_of_a_dict_whatever_the_container(steps):
    known, row_of = Terminals(), {}
    for ids, in_array in steps:
        known, rows = known.follow(as_array(ids) if in_array else ids)
        found = np.append(np.arange(len(row_of)), -1)[rows]
        assert list(found) == [row_of.get(name, -1) for name in ids]
        assert known.ids == ids
        row_of = {name: row for row, name in enumerate(ids)}


@pytest.mark.parametrize("ids", [[1.5], ["a", None], [("a", 1)], np.array([b"a"])])
def test_other_kinds_of_id_are_refused(ids):
    with pytest.raises(ox.InputError, match="strings or integers"):
        Terminals().follow(ids)


@pytest.mark.parametrize("ids", [["a", "b", "a"], ["new", "a", "new"], ["a", "a"]])
def test_an_id_that_comes_twice_is_refused_whether_known_or_new(ids):
    known, _ = Terminals().follow(["b", "a"])
    with pytest.raises(ox.InputError, match=f"'{ids[0]}' 2 times"):
        known.follow(ids)
