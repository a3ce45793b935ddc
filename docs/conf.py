"""Sphinx's settings. With -W, a broken link or a public name without a docstring is an error."""

from sphinx.util import logging

import mfmodel

project, release = "mfmodel", mfmodel.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
smartquotes = False
myst_heading_anchors = 3

nitpicky = True
nitpick_ignore_regex = [("py:(class|obj)", ".*")]  # types are prose, such as "DataFrame or array"
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "inherited-members": "BaseException",
}


def require_docstring(app, what, name, member, options, lines):
    if not any(lines):
        logging.getLogger(__name__).warning("%s has no docstring", name)


def setup(app):
    app.connect("autodoc-process-docstring", require_docstring)
