"""Sphinx settings. The build needs no network."""

from optran_xr import __version__, schema

project = "optran_xr"
author = copyright = "The optran_xr developers"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = f"optran_xr {release}"

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
default_role = "code"
napoleon_use_ivar = True
myst_enable_extensions = ["substitution"]
myst_heading_anchors = 3


def variable_table(variables):
    """One of schema.py's tables, as Markdown."""
    rows = ["| Variable | Dimensions | Type | Unit | Meaning |", "|---|---|---|---|---|"]
    for row in variables.values():
        name = f"`{row.name}`" + (" (optional)" if row.optional else "")
        dims = " or ".join(f"({', '.join(shape)})" for shape in row.shapes)
        rows.append(f"| {name} | {dims} | {row.dtype} | {row.units} | {row.meaning} |")
    return "\n".join(rows)


myst_substitutions = {
    "trace_variables": variable_table(schema.TRACE),
    "station_variables": variable_table(schema.STATIONS),
    "result_variables": variable_table(schema.RESULT),
}
