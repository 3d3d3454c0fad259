"""Sphinx's settings. Build the site with ``tox -e docs``."""

from importlib.metadata import version as installed

project, release, copyright = "riskmlmc", installed("riskmlmc"), "the riskmlmc contributors"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "py:obj"
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme, html_title = "furo", "riskmlmc"
html_static_path = ["_static"]
html_show_sourcelink = False

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
    "abort_on_example_error": True,
    "within_subsection_order": "FileNameSortKey",
}
