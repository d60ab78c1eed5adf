"""Sphinx's settings for the manual. `make docs` builds it."""

import sys
from pathlib import Path

import sensorplace

HERE = Path(__file__).parent
# The extensions beside this file, and the record of what is public.
sys.path[:0] = [str(HERE), str(HERE.parents[1] / "tests")]

project = "sensorplace"
release = sensorplace.__version__
copyright = "The sensorplace developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinxarg.ext", "mathml", "references", "root_pages"]
exclude_patterns = ["site"]

# As on GitHub, so that one page serves both.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False

default_role = "literal"
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 200

html_theme = "furo"
html_title = f"sensorplace {release}"
html_math_renderer = "mathml"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_copy_source = False
# The excerpts are fetched, which a browser forbids in a site that is opened from disk.
html_show_search_summary = False
