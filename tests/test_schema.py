from pathlib import Path

import pytest

from optran_xr import schema

PAGE = (Path(__file__).parents[1] / "docs/storage.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("title", ["Trace", "Stations", "Result"])
def test_the_docs_show_the_table(title):
    section = PAGE.partition(f"## {title}\n\n")[2].partition("\n\n")[0]
    rows = []
    for row in getattr(schema, title.upper()).values():
        name = f"`{row.name}`" + ", optional" * row.optional
        dims = " or ".join(f"({', '.join(dims)})" for dims in row.shapes)
        meaning = row.meaning + f" [{row.units}]" * bool(row.units)
        rows.append(f"| {name} | {dims} | {row.dtype} | {meaning} |")
    assert section.splitlines()[2:] == rows
