"""Sphinx settings. The vignettes are copied in, and run as notebooks."""

import shutil
from pathlib import Path

import logitgof

here = Path(__file__).parent
shutil.copytree(
    here.parent / "vignettes",
    here / "vignettes",
    ignore=shutil.ignore_patterns("__pycache__", "*.png"),
    dirs_exist_ok=True,
)

project = html_title = "logitgof"
release = logitgof.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "conf.py", "jupyter_execute"]
html_theme = "furo"
html_show_copyright = False
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True
nb_output_stderr = "remove"  # Progress bars.

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
