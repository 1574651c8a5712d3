"""Formulas in a web page that opens offline.

Browsers lay MathML out themselves, but stretch a bracket or a sum only with a math font. So the page brings one.
"""

import base64
from importlib import resources

import latex2mathml.converter

_STYLE = """\
@font-face {{ font-family: "hrsym math"; src: url(data:font/woff2;base64,{font}) format("woff2"); }}
math {{ font-family: "hrsym math", math; font-size: 1.1em; }}
math[display="block"] {{ width: max-content; margin: .2rem 0; }}
mtd {{ padding: .15em .2em; }}
mtd[columnalign="left"] {{ text-align: left; text-align: -webkit-left; }}
mtd[columnalign="right"] {{ text-align: right; text-align: -webkit-right; }}
.formula {{ overflow-x: auto; overflow-y: hidden; padding: .3rem 0; }}
"""


def math_style() -> str:
    """CSS with the font inside it. A block goes into a `div` of the class `formula`, which scrolls."""
    font = resources.files("hrsym.checks").joinpath("font/STIXTwoMath-subset.woff2").read_bytes()
    return _STYLE.format(font=base64.b64encode(font).decode())


def mathml(latex: str, display: str = "block") -> str:
    latex = latex.replace(r"\begin{aligned}", r"\begin{array}{rl}").replace(r"\end{aligned}", r"\end{array}")
    return str(latex2mathml.converter.convert(latex, display=display))
