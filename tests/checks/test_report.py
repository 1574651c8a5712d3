"""The report's formulas, and the tails behind a verdict."""

import base64
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from fontTools.ttLib import TTFont
from scipy import stats

from hrsym.checks.comparison import binomial_scores
from hrsym.checks.typesetting import math_style, mathml

ROOT = Path(__file__).parents[2]


def test_the_embedded_font_has_every_symbol_of_the_formulas():
    font = TTFont(io.BytesIO(base64.b64decode(re.search(r"base64,(.*?)\)", math_style())[1])))
    pages = "".join(
        page.read_text(encoding="utf-8") for page in [ROOT / "docs/audit.md", *ROOT.glob("derivations/*.md")]
    )
    formulas = re.findall(r"^```math\n(.*?)^```", pages, re.M | re.S)
    text = "".join("".join(ElementTree.fromstring(mathml(latex)).itertext()) for latex in formulas)
    assert len(formulas) > 100 and "\\" not in text
    assert {letter for letter in text if ord(letter) not in font.getBestCmap() and not letter.isspace()} == set()
    assert {font.getBestCmap()[ord(sign)] for sign in "([∑∫√"} <= set(
        font["MATH"].table.MathVariants.VertGlyphCoverage.glyphs
    )


def test_only_a_tall_formula_stretches_its_brackets():
    def stretching(latex):
        return [sign.get("stretchy") for sign in ElementTree.fromstring(mathml(latex)).iter() if sign.text == "("]

    assert stretching(r"\left(\frac{f\left(x\right)}{2}\right)") == ["true", "false"]


def test_text_in_a_formula_is_no_markup():
    assert "<b>" not in mathml(r"\text{<b> &lt;b&gt;}")


@pytest.mark.parametrize("samples", [7, 10**10])
def test_a_score_has_the_binomial_tail(samples):
    counts, chances = np.array([0, 0, 3, 7, 7]), np.array([0, 2.5, 0.2, 7, 5]) / samples
    tails = np.minimum(stats.binom.cdf(counts, samples, chances), stats.binom.sf(counts - 1, samples, chances))
    assert stats.norm.sf(abs(binomial_scores(counts, samples, chances))) == pytest.approx(tails.clip(0, 0.5), rel=1e-6)
