import skpursuit

project = "skpursuit"
copyright = "2026, the skpursuit developers"
release = skpursuit.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path, html_static_path = ["_templates"], ["_static"]
exclude_patterns = ["_build", "_templates", "examples"]
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py",
    "download_all_examples": False,
}
html_theme_options = {"page_width": "1150px", "body_max_width": "none"}
default_role = "literal"
numpydoc_show_class_members = False
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator"}


def _show_as_text(app, env, node, text):
    """Inherited docstrings cite scikit-learn's manual, which is not at hand offline."""
    inherited = "docstring of sklearn" in (node.source or node.parent.source or "")
    return text if inherited else None


def setup(app):
    app.connect("missing-reference", _show_as_text)
