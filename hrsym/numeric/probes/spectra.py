"""The Fourier transform in t of a function of τ = √t that falls off."""

from collections.abc import Callable

import numpy as np

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.cells import multiplied, scaled

_RUNG, _MOST_RUNGS = 1.3, 60


def cosine_transform(f: Callable[[Array], Estimate], unit: float, omegas: Array, ar: Arithmetic) -> Estimate:
    """∫ dt cos(ωt) f(√|t|) over all times. `unit` is about the τ over which f starts to fall."""
    ends, peak = [0.0, unit / 2], abs(f(ar.array([unit / 100])).value[0])
    while len(ends) < _MOST_RUNGS:
        last, size = (abs(part[0]) for part in f(ar.array([ends[-1]])))
        if last <= max(peak, size) * ar.eps:
            break
        ends.append(ends[-1] * _RUNG)
    rest, found = 2 * last * ends[-1] ** 2 / ar.eps, Estimate(*ar.zeros((2, len(omegas))))
    within("oscillations", float(abs(omegas).max()) * ends[-1] ** 2 / (2 * np.pi), "ask for a lower frequency")
    for row, omega in enumerate(omegas):
        turns = np.sqrt(2 * np.pi * np.arange(1, abs(float(omega)) * ends[-1] ** 2 / (2 * np.pi)) / abs(float(omega)))

        def terms(tau: Array, owner: Array, weight: Array, omega: Array = omega) -> Estimate:
            wave = Estimate(ar.fn.cos(omega * tau * tau), abs(omega) * tau * tau)
            return Estimate(*(part[:, None] for part in scaled(multiplied([f(tau), wave]), 4 * tau * weight)))

        cuts = ar.array(np.unique(np.r_[ends, turns]))[None]
        total = rules.integrated(terms, cuts, ar, rules.Scale(1), np.zeros(1, int), False)
        found.value[row], found.size[row] = total.value[0, 0], total.size[0, 0] + rest
    return found
