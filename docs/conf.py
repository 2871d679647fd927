"""Sphinx's settings: python -m sphinx -W docs site."""

import robustglm

project, release = "robustglm", robustglm.__version__
author = "The robustglm developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme, html_title, html_show_copyright = "furo", f"robustglm {release}", False
highlight_language = "python"
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_preserve_defaults, napoleon_use_ivar = "none", True, True
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
