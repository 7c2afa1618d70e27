"""Sphinx's settings for `make docs`. The source is the repository, so a link works both there and on the site."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))

project = html_title = "itrstat"
root_doc = "README"
include_patterns = ["README.md", "docs/**", "vignettes/*.md"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "manual",
    "reference",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that $27 is money
myst_heading_anchors = 3
smartquotes = False  # which would turn a flag's two hyphens into a dash

default_role = "code"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_google_docstring = napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_search_summary = False  # which fetches each page, as a browser refuses to from a file
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
