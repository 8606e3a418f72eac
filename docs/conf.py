"""Settings of the manual. Building it needs no network."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import portcheck

project = "portcheck"
version = release = portcheck.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "examples", "tables"]
default_role = "py:obj"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "portcheck"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"navbar_align": "left", "footer_start": [], "footer_end": []}
html_sidebars = {"index": [], "evidence": []}  # its tables need the width
