"""A part of the sweep. `python tests/sweep/sweep.py` runs the whole."""

import inspect
from dataclasses import replace

import numpy as np
import pytest
from sympy import Rational as Q

import hrsym as hr

import calls
import even
import sweep
import zoo

GENERIC = Q(13, 10), Q(1, 5), Q(9, 10), Q(9, 10)
QUICK = [
    zoo.Case("quartic", "laplace", "line", 3, Q(13, 10), Q(3, 10), Q(7, 10), Q(9, 10)),
    zoo.Case("semicircle", "maxwell", "box", 2, Q(3, 2), Q(2, 5), Q(11, 10), Q(6, 5)),
    zoo.Case("periodic", "waterbag", "anchored", 2, Q(7, 5), Q(3, 10), Q(4, 5), Q(11, 10)),
]
# These take no law: they hold equations, files or plain numbers, or they only repeat a call that is swept.
TAKE_NO_LAW = {
    "collide", "convergence", "cumulants", "euler_equation", "gas_from_rods", "gas_of", "load", "merge", "moments",
    "navier_stokes_equation", "navier_stokes_remainder", "read_positions", "read_velocities", "save", "split_equations",
    "trajectories",
}  # fmt: skip


def test_every_public_call_is_in_the_sweep():
    text = "".join(map(inspect.getsource, (calls, even, zoo)))
    functions = {name for name in hr.__all__ if inspect.isfunction(getattr(hr, name))} - TAKE_NO_LAW
    assert {name for name in functions if f"hr.{name}" not in text and f'"{name}"' not in text} == set()


@pytest.mark.long
@pytest.mark.parametrize("case", QUICK, ids=lambda case: case.start)
def test_a_few_gases_cross_a_third_of_the_calls(case):
    number = QUICK.index(case)
    found = list(sweep.outcomes(case, calls.CALLS[number::3], 1, np.random.default_rng([sweep.SEED, number])))
    assert [outcome.label for outcome in found if outcome.ending in sweep.FAULTS] == []
    assert sum(outcome.ending == "agreed" for outcome in found) > len(found) / 2


def test_the_sweep_sees_a_wrong_unit():
    def mistaken(case, frame):
        return calls.density(case, frame)[0], 1

    (outcome,) = sweep.outcomes(
        QUICK[0], [calls.Call("mistaken", mistaken, ("small units",))], 1, np.random.default_rng(0)
    )
    assert outcome.ending == "wrong"


@pytest.mark.long
def test_a_saddle_search_does_not_step_into_overflow():
    """Two Poisson populations at two times, whose rarest cells lie near the end of the floats."""
    case = list(zoo.cases(np.random.default_rng(11)))[16]
    (call,) = (call for call in calls.CALLS if call.name == "correlation: two times")
    whole, split = (sweep.ask(call, case, frame) for frame in (zoo.Frame(), case.frames()["split"]))
    assert sweep.judge(call, whole, split, "split") == ("agreed", "")


@pytest.mark.long
def test_a_sharp_edge_is_seen_where_a_ring_folds_its_landmarks_onto_each_other():
    case = even.Even("equilibrium", "cold sea", "ring", 5, Q(1539, 997), Q(424, 997), Q(870, 997), 1)
    (call,) = (call for call in even.CALLS if call.name == "tagged: two rods")
    plain, small = (sweep.ask(call, case, frame) for frame in (zoo.Frame(), case.frames()["small units"]))
    assert sweep.judge(call, plain, small, "small units") == ("agreed", "")


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "name", "check"),
    [
        (zoo.Case("sharp edge", "maxwell", "brownian", 3, *GENERIC), "correlation: two times", "reflection"),
        (zoo.Case("uniform", "wave", "line", 3, *GENERIC), "cumulant: third", "formula"),
        (zoo.Case("profile", "cold sea", "line", 3, *GENERIC), "density: edgeworth", "shift"),
    ],
)
def test_nested_integrals_and_sums_agree_with_another_route(case, name, check):
    (call,) = (replace(call, checks=(check,)) for call in calls.CALLS if call.name == name)
    assert [outcome.ending for outcome in sweep.outcomes(case, [call], 1, np.random.default_rng(0))] == ["agreed"]
