"""Values from plain mpmath sums and quadrature, asked for in float64 and at their full digits."""

import json
import re
from functools import partial
from pathlib import Path

import flint
import pytest
import sympy as sp

import hrsym as hr
from hrsym.symbols import X, v, x

from oracles import relative

CASES = json.loads(Path(__file__).with_name("reference_values.json").read_text(encoding="utf-8"))

VERBS = "density", "rod_density", "pair_density", "tracer", "correlation", "cumulant", "structure_factor"
CERTIFIED = [
    case for case in CASES if not re.search("euler|pair_density|cumulant|equilibrium", case["call"] + case["topic"])
]


def answer(case, **options):
    names = {name: getattr(sp, name) for name in ("oo", "pi", "exp", "sqrt", "Abs")} | {"X": X, "x": x, "v": v}
    names |= {name: getattr(hr, name) for name in hr.__all__ if name[0].isupper()}
    names |= {name: partial(getattr(hr, name), **options) for name in VERBS}
    return eval(case["call"], names | {"gas": eval(case["gas"], names)})


@pytest.mark.long
@pytest.mark.parametrize("case", CERTIFIED, ids=[f"{CASES.index(case)}-{case['topic']}" for case in CERTIFIED])
def test_reference_value_lies_in_its_certified_ball(case):
    """The ball has two digits fewer than the value, whose last is rounded."""
    ball = answer(case, digits=case["digits"] - 2, certified=True)
    with flint.ctx.workdps(80):
        assert ball.contains(flint.arb(case["value"]))
        assert ball.rad() < abs(ball) * flint.arb(10) ** (2 - case["digits"])


def marked(number, case):
    is_slow = "Velocity(1, 20)" in case["call"]
    return pytest.param(case, id=f"{number}-{case['topic']}", marks=[pytest.mark.long] * is_slow)


@pytest.mark.parametrize("case", [marked(*one) for one in enumerate(CASES)])
@pytest.mark.parametrize("precise", [False, True])
def test_reference_value(case, precise):
    digits = case["digits"] if precise else None
    assert relative(answer(case, digits=digits), case["value"]) < (10.0 ** (1 - digits) if precise else 1e-11)
