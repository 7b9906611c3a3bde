"""Sphinx settings. The build needs no network."""

from optran_xr import __version__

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
myst_heading_anchors = 3
