import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import optran_xr as ox
from optran_xr.controller.terminal_ids import nobody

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
@settings(max_examples=300, deadline=None, derandomize=True)
def test_rows_are_those_of_a_dict_whatever_the_container(steps):
    roster, row_of = nobody(), {}
    for ids, in_array in steps:
        roster, rows = roster.follow(as_array(ids) if in_array else ids)
        found = range(len(ids)) if rows is None else rows
        assert list(found) == [row_of.get(name, -1) for name in ids]
        assert roster.ids.take(slice(None)) == ids
        row_of = {name: row for row, name in enumerate(ids)}


def test_ids_with_equal_hashes_stay_apart():
    ids = np.random.default_rng(0).integers(2**62, size=300_000)
    roster, _ = nobody().follow(ids)
    assert len(np.unique(roster.hashes)) < len(ids)
    _, rows = roster.follow(ids[::-1])
    np.testing.assert_array_equal(rows, np.arange(len(ids))[::-1])


def test_the_same_bytes_cut_elsewhere_are_other_ids():
    roster, _ = nobody().follow(["a\0", "b"])
    assert roster.follow(["a", "\0b"])[1].tolist() == [-1, -1]
    roster, _ = nobody().follow(["a", "b"])
    assert roster.follow(["a\0", "b"])[1].tolist() == [-1, 1]


@pytest.mark.parametrize("ids", [[1.5], [2**64], ["a", None], [("a", 1)], np.array([b"a"])])
def test_other_kinds_of_id_are_refused(ids):
    with pytest.raises(ox.InputError, match="strings or integers"):
        nobody().follow(ids)
