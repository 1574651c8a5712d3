"""The pages are Markdown as GitHub reads it. This makes them MyST, and brings in what lies outside docs/."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

_ROOT = Path(__file__).parents[2]
_NAVIGATION = {
    "Learn": ["tutorial", "gallery", "theory", "_generated/notebooks/README"],
    "Guides": [
        *("methods", "observables", "equilibrium", "flights", "traps", "formulas", "accuracy", "simulation"),
        *("scenarios", "positions"),
    ],
    "Reference": ["api", "Derivations <_generated/derivations/README>", "Audit <audit>", "performance", "limits"],
    "Develop": ["contributing", "architecture"],
}
_HEAD_OF_NOTEBOOK = """\
---
file_format: mystnb
kernelspec: {name: python3, display_name: Python}
---
```{code-cell} python
:tags: [remove-cell]
import warnings, hrsym
warnings.simplefilter("error", hrsym.AccuracyWarning)
%matplotlib inline
```
"""


def toctree(pages: list[str], caption: str = "") -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", *[f":caption: {caption}"] * bool(caption), "", *pages, "```", ""])


def _as_myst(app: Sphinx, name: str, source: list[str]) -> None:
    text, folder = source[0], name.rpartition("/")[0]
    if app.env.doc2path(name).suffix != ".md":
        return
    if name == "index":
        text = (_ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
        text = re.sub(r"\]\((?=derivations|notebooks)", "](../", text)
        text += "".join(toctree(pages, caption) for caption, pages in _NAVIGATION.items())
    if name.endswith("/README"):
        text += toctree(sorted(page.stem for page in Path(app.srcdir, folder).glob("[0-9]*")))
    text = re.sub(r"\]\(\.\./(?=derivations|notebooks)", "](_generated/", text)
    text = re.sub(r"\$`(.+?)`\$", r"$\1$", text)
    if name != "index" and "\n```python\n" in text:  # its examples run, and show what they give
        text = _HEAD_OF_NOTEBOOK + text.replace("\n```python\n", "\n```{code-cell} python\n")
    source[0] = text


def setup(app: Sphinx) -> None:
    for folder in ("derivations", "notebooks"):
        copy = Path(app.srcdir, "_generated", folder)
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(_ROOT / folder, copy, ignore=shutil.ignore_patterns(".*"))
    app.connect("source-read", _as_myst)
