"""Sphinx settings. The build needs no network."""

import sys
import warnings
from pathlib import Path

import mne

import mne_hyperscan

sys.path.insert(0, str(Path(__file__).parent))  # for keyword_tables and quiet_mne

project = "mne-hyperscan"
author = "The mne-hyperscan developers"
copyright = f"2026, {author}"  # noqa: A001
release = mne_hyperscan.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the site
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["gallery.css"]
html_show_sourcelink = False
html_sidebars = {"install": [], "contributing": []}
html_theme_options = {
    "header_links_before_dropdown": 7,
    # Elsewhere the equations, code and tables need the width.
    "secondary_sidebar_items": dict.fromkeys(("api", "generated/*"), ["page-toc"]),
}


def setup(app):
    """Write the tables that keywords.md and limits.md include."""
    from keyword_tables import write_tables

    write_tables(Path(app.srcdir) / "generated")


def quiet_mne(gallery_conf, fname):
    """Keep MNE's log out of the tutorials, and let no warning pass unseen."""
    mne.set_log_level("warning")
    warnings.simplefilter("error", RuntimeWarning)


sphinx_gallery_conf = {
    "examples_dirs": ["../tutorials", "../examples"],
    "gallery_dirs": ["tutorials", "examples"],
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": ("matplotlib", "conf.quiet_mne"),
    "ignore_repr_types": r"matplotlib\.|mne\.(io|annotations)\.",
    "remove_config_comments": True,
    "write_computation_times": False,
    "download_all_examples": False,
    "abort_on_example_error": True,
}
