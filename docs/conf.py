"""Sphinx's settings for `make docs`. The site's root is the repository's, so the pages' links work as they are."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "tools"))

from romassim import __version__

project = "romassim"
release = __version__
root_doc = "docs/index"
include_patterns = ["*.md", "docs/**.md"]
exclude_patterns = [".*", "build", "src", "tests"]

extensions = ["myst_parser", "site_layout", "source_pages"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes = False  # it would turn --set into a dash
suppress_warnings = ["misc.highlighting_failure"]  # an example may hold an ellipsis

# One script, which draws formulas as SVG and so needs no font. A mistake in a formula shows as an error.
mathjax_path = "tex-svg-full.js"
mathjax3_config = {"tex": {"packages": {"[-]": ["noerrors", "noundefined"]}}, "options": {"enableMenu": False}}

html_theme = "furo"
html_title = f"romassim {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_show_search_summary = False  # a browser does not let a page that was opened as a file fetch the others
