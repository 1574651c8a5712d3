"""Values from plain mpmath sums and quadrature, asked for in float64 and at their full digits."""

import json
from functools import partial
from pathlib import Path

import pytest
import sympy as sp

import hrsym as hr
from hrsym.symbols import v, x

from oracles import relative

CASES = json.loads(Path(__file__).with_name("reference_values.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[f"{k}-{case['topic']}" for k, case in enumerate(CASES)])
@pytest.mark.parametrize("precise", [False, True])
def test_reference_value(case, precise):
    names = {name: getattr(sp, name) for name in ("oo", "pi", "exp", "sqrt", "Abs")} | {"x": x, "v": v}
    names |= {name: getattr(hr, name) for name in hr.__all__ if name[0].isupper()}
    digits = case["digits"] if precise else None
    names |= {
        name: partial(getattr(hr, name), digits=digits) for name in ("density", "rod_density", "pair_density", "tracer")
    }
    names["gas"] = eval(case["gas"], names)
    assert relative(eval(case["call"], names), case["value"]) < (10.0 ** (1 - digits) if precise else 1e-11)
