"""A flight's propagator as the theory takes it: checked, and cut into steps with smooth laws."""

from collections import Counter
from functools import lru_cache

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.flights import Flight
from hrsym.model.legs import Step, canonical, mirrored, steps_of
from hrsym.model.values import unknowns

start_velocity = inner("v")  # the velocity that a step begins with


@lru_cache(maxsize=256)
def steps(flight: Flight, time: Expr) -> tuple[Step, ...]:
    """The propagator, checked, in `start_velocity`."""
    try:
        legs = flight.propagator(start_velocity, time)
    except (TypeError, AttributeError) as error:
        raise ModelError(
            f"the propagator(self, v, t) of {flight} fails on symbols ({error}): "
            "write it with SymPy's functions, and with Piecewise in place of `if`"
        ) from error
    all_steps = tuple(step for leg in (legs if np.iterable(legs) else [legs]) for step in steps_of(leg, start_velocity))
    for step in all_steps:
        expressions = (*step.expressions, *(draw.piece.pdf(draw.symbol) for draw in step.draws))
        known = {start_velocity, *(draw.symbol for draw in step.draws), *flight.unknowns, *unknowns(time)}
        if stray := unknowns(*expressions) - known:
            name = str(min(map(str, stray))).lstrip("_")
            raise ModelError(f"the propagator of {flight} holds {name}: make it a field, or one of its leg's noises")
    return all_steps


@lru_cache(maxsize=64)
def is_mirror_symmetric(flight: Flight) -> bool:
    """Whether each step has its mirror image among the steps. Only then does a wall just fold the line."""
    given = steps(flight, inner("t", positive=True))
    return any(
        Counter(canonical(mirrored(step, start_velocity, flipping)) for step in given) == Counter(map(canonical, given))
        for flipping in (False, True)
    )
