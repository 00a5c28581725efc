"""The manual as a site that needs no network: `sphinx-build -W docs build/site`."""

import sys
from pathlib import Path

import pycaw

sys.path.insert(0, str(Path(__file__).with_name("_site")))

project, release = "pycaw", pycaw.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "home_page",
    "api_pages",
    "commands_page",
]

# Markdown as GitHub reads it.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes = False

default_role = "literal"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"

templates_path = ["_site"]
html_theme = "pydata_sphinx_theme"
html_title = f"pycaw {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_sidebars = {"**": ["outline"]}
html_copy_source = html_show_copyright = html_use_index = False
html_theme_options = {
    "navbar_align": "left",
    "navbar_center": [],
    "secondary_sidebar_items": ["page-toc"],
}
