"""No row vanishes uncounted: every line of a table but its header is a fix, or is in a count."""

import numpy as np
import pytest

import optran_xr as ox
from optran_xr.traces import text
from tests.traces.helpers import write

ODD_LINES = {
    "": "skipped_blank",
    ",,,": "skipped_blank",
    "# a remark": "dropped_notes",
    '# a 12" screen': "dropped_notes",
    "% a,0,12.5,55.5": "dropped_notes",
    "id,time,lon,lat": "dropped_notes",
    "ID,Time,Longitude,Latitude": "dropped_notes",
    "a,7,,55.5": "dropped_empty",
    "a,7,12.5,n/a": "dropped_empty",
    "a,7,181,91": "dropped_out_of_range",
    "a,7,0,0": "dropped_at_zero",
}


@pytest.mark.parametrize("seed", range(40))
def test_every_line_is_a_fix_or_is_counted(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    size = random.choice([3, 30, 300])
    lines = [f"t{row},{row},{12 + row / 1e4:.4f},55.5" for row in range(size)]
    odd = random.choice(list(ODD_LINES), random.integers(1 + size // 3)).tolist()
    for line in odd:
        lines.insert(random.integers(1, len(lines) + 1), line)
    lines.insert(random.choice([0, random.integers(len(lines))]), "id,time,lon,lat")
    moved = not lines[0].startswith("id")
    above = ["Buses", "", "# exported today"][: random.integers(4)]
    below = ["Total,,99.5,99.5", "(all rows)"][random.integers(2) :][: random.integers(2)]
    separator = random.choice(list(",;\t|"))
    path = write(tmp_path, "\n".join(above + lines + below).replace(",", separator) + "\n")
    if not above:
        monkeypatch.setattr(text, "BLOCK_SIZE", random.choice([400, 1 << 21]))

    expected = [ODD_LINES[line] for line in odd]
    expected += ["dropped_notes" if line else "skipped_blank" for line in above + below]
    expected += ["dropped_notes"] * moved
    for read, dim in ((ox.open_trace, "terminal"), (ox.open_stations, "station")):
        found = read(path)
        assert found.sizes[dim] == size
        counts = {k: v for k, v in found.attrs.items() if k.startswith(("dropped", "skipped"))}
        assert counts == {name: expected.count(name) for name in expected}


def test_stray_quotation_marks_swallow_no_rows(tmp_path):
    content = 'id,t,x,y,note\na,0,500,1,"big\na,1,501,1,\na,2,502,1,12"\na,3,503,1,\n'
    with pytest.raises(ox.InputError, match=r"line 2: a quotation mark.*line 4"):
        ox.open_trace(write(tmp_path, content))
