"""Formulas in a web page that opens offline.

Browsers lay MathML out themselves, but stretch a bracket or a sum only with a math font. So the page brings one.
"""

import base64
from html import unescape
from importlib import resources
from xml.etree import ElementTree

import latex2mathml.converter

_STYLE = """\
@font-face {{ font-family: "hrsym math"; src: url(data:font/woff2;base64,{font}) format("woff2"); }}
math {{ font-family: "hrsym math", math; font-size: 1.1em; }}
math[display="block"] {{ width: max-content; margin: .2rem 0; }}
math[display="block"] mtable {{ math-style: normal; }}
.prime {{ font-size: 140%; position: relative; top: .33em; }}  /* its glyph is small and raised already */
mtd {{ padding: .15em .2em; }}
mtd[columnalign="left"] {{ text-align: left; text-align: -webkit-left; }}
mtd[columnalign="right"] {{ text-align: right; text-align: -webkit-right; }}
.formula {{ overflow-x: auto; overflow-y: hidden; padding: .3rem 0; }}
"""
_TALL = {"mfrac", "mtable", "munder", "munderover", "msqrt", "mroot"}
_BRACKETS, _BEFORE_A_SIGN = "()[]{}|⟨⟩", "([{⟨=,<>≤≥∼×"


def math_style() -> str:
    """CSS with the font inside it. A block goes into a `div` of the class `formula`, which scrolls."""
    font = resources.files("hrsym.checks").joinpath("font/STIXTwoMath-subset.woff2").read_bytes()
    return _STYLE.format(font=base64.b64encode(font).decode())


def _set_like_tex(row: ElementTree.Element) -> None:
    """Browsers leave room for a bracket's widest size, and space the sign of −x as they do a difference."""
    is_tall = any(inner.tag in _TALL or inner.text in ("∫", "∑", "∏") for inner in row.iter())
    for before, element in zip([None, *row], row):
        if element.tag != "mo" or not element.text:
            continue
        if element.text in _BRACKETS and not is_tall and "minsize" not in element.attrib:
            element.set("stretchy", "false")
        if element.text == "−" and before is not None:
            follows_words = before.tag == "mtext" and bool((before.text or "").strip())
            if follows_words or (before.tag == "mo" and (before.text or " ") in _BEFORE_A_SIGN):
                element.set("form", "prefix")


def mathml(latex: str, display: str = "block") -> str:
    latex = latex.replace(r"\begin{aligned}", r"\begin{array}{rl}").replace(r"\end{aligned}", r"\end{array}")
    root = latex2mathml.converter.convert_to_element(latex, display=display)
    for element in root.iter():
        element.text = element.text and unescape(element.text)  # the converter writes symbols as entities
        if element.text == "~" and element.tag in ("mi", "mo"):
            element.tag, element.text = "mo", "∼"
        if element.text and not element.text.strip("′″‴⁗"):
            element.set("class", "prime")
        if element.text in ("∞", "∂", "/") and element.tag == "mo":  # these take no space around them
            element.attrib |= {"lspace": "0", "rspace": "0"}
    for row in root.iter():
        _set_like_tex(row)
    return ElementTree.tostring(root, encoding="unicode")
