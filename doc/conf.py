import skpursuit

project = "skpursuit"
copyright = "2026, the skpursuit developers"
release = skpursuit.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build", "examples"]
default_role = "literal"
numpydoc_show_class_members = False
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator"}
