import re
from pathlib import Path

import pytest
import sympy as sp

from hrsym.studies import derivations
from hrsym.studies.chapters.text import equation

FOLDER = Path(__file__).parents[2] / "derivations"


@pytest.mark.long
def test_derivations_are_not_stale():
    stored = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.iterdir()}
    assert stored == dict(derivations.documents()), "run `hrsym derive`"


@pytest.mark.parametrize(
    "page", [*sorted(FOLDER.glob("*.md")), FOLDER.parent / "docs/audit.md"], ids=lambda page: page.name
)
def test_the_mathematics_follows_githubs_rules(page):
    text = page.read_text(encoding="utf-8")
    assert r"\operatorname" not in text and "[[" not in text
    assert "$" not in re.sub(r"```math\n.*?\n```|\$`[^`]*`\$", "", text, flags=re.S)


def test_a_symbol_without_a_meaning_is_refused():
    with pytest.raises(LookupError, match="omega"):
        equation("X", sp.Symbol("omega"))
