"""The manual as a site: `sphinx-build -W docs site/html`."""

import sys
from pathlib import Path

import hrsym

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project, release = "hrsym", hrsym.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
extensions += ["pages", "reference", "formulas"]  # in _site
exclude_patterns = ["_site"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes alone, since a prime is no quotation mark

# The pages' examples run. The notebooks show their stored outputs, and the tests run them.
nb_execution_mode, nb_execution_excludepatterns = "force", ["*.ipynb"]
nb_execution_in_temp = nb_execution_raise_on_error = nb_execution_show_tb = nb_merge_streams = True
nb_execution_timeout, nb_output_stderr = 600, "remove"

default_role = "literal"  # backticks mean in a docstring what they do in Markdown
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_use_rtype, toc_object_entries_show_parents = False, "hide"
add_module_names = False
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ?", True

html_theme, html_title = "furo", "hrsym"
html_static_path, html_css_files = ["_site/static", "_generated/static"], ["math.css", "manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
