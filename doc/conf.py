import sys
from pathlib import Path

import skpursuit

sys.path.append(str(Path(__file__).parent / "_ext"))

project = "skpursuit"
copyright = "2026, the skpursuit developers"
release = skpursuit.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "benchmark_results",
    "front_page",
]
templates_path, html_static_path = ["_templates"], ["_static"]
exclude_patterns = ["_build", "_templates", "examples"]
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py",
    "download_all_examples": False,
    "subsection_order": [
        "examples/linear_models",
        "examples/factorization",
        "examples/signals",
        "examples/optimize",
    ],
    "within_subsection_order": "FileNameSortKey",
    "remove_config_comments": True,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_css_files = ["custom.css"]
html_copy_source = False
html_theme_options = {"navbar_align": "left", "secondary_sidebar_items": ["page-toc"]}
# These pages have none below them, and the tables of results need the width.
html_sidebars = {"benchmarks": [], "architecture": [], "contributing": []}
# Copy the code of a session without its prompts and output.
copybutton_exclude = ".linenos, .gp, .go"

default_role = "literal"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator"}


def _show_as_text(app, env, node, text):
    """Inherited docstrings cite scikit-learn's manual, which is not at hand offline."""
    inherited = "docstring of sklearn" in (node.source or node.parent.source or "")
    return text if inherited else None


def setup(app):
    app.connect("missing-reference", _show_as_text)
