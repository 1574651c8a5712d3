"""Formulas as MathML with its font, as in hrsym's reports. So the site needs no script and no network."""

from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from hrsym.checks.typesetting import math_style, mathml


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.math_block) -> None:
    latex = node.astext().strip().removeprefix(r"\displaystyle")
    writer.body.append(f'<div class="formula">{mathml(latex)}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    style = Path(app.srcdir, "_generated/static/math.css")
    style.parent.mkdir(parents=True, exist_ok=True)
    style.write_text(math_style(), encoding="utf-8")
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
