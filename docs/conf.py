"""Sphinx settings. `tools/book.py` gathers the pages."""

import re
from importlib.metadata import version as installed
from typing import Any

project, author = "radiolens", "The radiolens developers"
release = installed(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = napoleon_attr_annotations = False
default_role = "code"

html_theme, html_title = "sphinx_book_theme", project
html_theme_options = {"use_download_button": False, "use_fullscreen_button": False}
html_static_path, html_css_files = ["static"], ["book.css"]
html_show_copyright = html_copy_source = False


def _drop_directives(app: Any, name: str, source: list[str]) -> None:
    """Take nbdev's `#|` lines out of a notebook's JSON."""
    source[0] = re.sub(r'(?m)^ *"#\|.*\\n",\n', "", source[0])


def setup(app: Any) -> None:
    app.connect("source-read", _drop_directives)
