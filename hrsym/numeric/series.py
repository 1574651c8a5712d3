"""The Euler solution and the expansions around it, from jets at the Euler root."""

import numpy as np

from hrsym.errors import warn
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.numeric.cumulants import count_spread, euler_root, local_series
from hrsym.numeric.jets import Jet, polynomial
from hrsym.numeric.lattice import Sum
from hrsym.numeric.snapshot import Snapshot
from hrsym.numeric.source_bounds import peak_source
from hrsym.numeric.steps import field_error, steps_at
from hrsym.symbolic import expansions
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import ABOVE
from hrsym.symbolic.series import centre_shift

_SHIFTS_TO_A_FRONT = 3  # a kink is felt within so many times all of a·n
_DEVIATIONS_TO_A_FRONT = 5  # or within so many standard deviations of it
_SHARP_BEND = 0.25  # of the source's peak: a second difference that no smooth tail has


def local_jets(snapshot: Snapshot, at: Array, order: int, moment: int, chosen: tuple[int, ...]) -> dict[Expr, Jet]:
    """The cumulants and weights that an expansion of this order needs."""
    kappas, weights = local_series(snapshot, at, order + 1, 2 * order + 2, moment, chosen, centre_shift(snapshot.gas))
    jets = {expansions.weight(j): jet for j, jet in enumerate(weights)}
    return jets | {expansions.kappa(j): jet for j, jet in enumerate(kappas, 1)}


def applied(snapshot: Snapshot, operator: expansions.Operator, jets: dict[Expr, Jet], stretch: Jet) -> Jet:
    """Σ_m (−a ∂_X)^m [c_m / stretch], by Horner's rule."""
    top = max(operator)
    total = polynomial(operator[top], jets, snapshot.arithmetic) / stretch
    for m in range(top - 1, -1, -1):
        bracket = polynomial(operator[m], jets, snapshot.arithmetic) if m in operator else stretch.scaled(0)
        total = (bracket + total.slope().scaled(-snapshot.a)) / stretch
    return total


def stretch_of(snapshot: Snapshot, jets: dict[Expr, Jet]) -> Jet:
    """dX/dz = 1 + a·∂κ₁/∂z."""
    return jets[expansions.kappa(1)].slope().scaled(snapshot.a, 1)


def large_n(snapshot: Snapshot, positions: Array, order: int, moment: int, chosen: tuple[int, ...]) -> Estimate:
    """The density in powers of 1/N at fixed Na, around the Euler root. Order 0 is f⁰(z)/(1 + a·∂κ₁/∂z)."""
    root = euler_root(snapshot, positions)
    jets = local_jets(snapshot, root, order, moment, chosen)
    stretch = stretch_of(snapshot, jets)
    terms = [applied(snapshot, operator, jets, stretch) for operator in expansions.large_n(order)]
    error_scale = Sum(snapshot, moment, chosen).of_points(root).error_scale / stretch.value
    return _summed(snapshot, terms, root, error_scale)


def euler_weights(snapshot: Snapshot, edges: Array, moment: int, chosen: tuple[int, ...]) -> Estimate:
    """The Euler density's integral over each bin, which is the points' between the edges' roots: ϱ dX = f⁰ dz."""
    roots, value, error_scale = euler_root(snapshot, edges), np.zeros(len(edges)), np.zeros(len(edges))
    for group in (group for group in snapshot.groups if group.index in chosen):
        for side in group.sides:
            wanted = [Quantity("below" if side == ABOVE else "above", moment)]
            (crossed,) = snapshot.fields(group, side, wanted, roots)
            value += crossed.value.sum(axis=1) * group.copies * (1 if side == ABOVE else -1)
            error_scale += abs(crossed.error_scale).sum(axis=1) * group.copies
    error_scale += abs(np.diff(value) / np.diff(edges)).max() * (abs(edges) + abs(roots))  # from the roots' rounding
    return Estimate(np.diff(value), error_scale[1:] + error_scale[:-1])


def small_a(snapshot: Snapshot, positions: Array, order: int, moment: int, chosen: tuple[int, ...]) -> Estimate:
    """The density in powers of a, around z = X."""
    jets = local_jets(snapshot, positions, order, moment, chosen)
    unit = jets[expansions.weight(0)].scaled(0, 1)
    terms = [applied(snapshot, operator, jets, unit) for operator in expansions.small_a(order)]
    error_scale = Sum(snapshot, moment, chosen).of_points(positions).error_scale
    return _summed(snapshot, terms, positions, error_scale)


def _summed(snapshot: Snapshot, terms: list[Jet], at: Array, error_scale: Array) -> Estimate:
    """Each term has the relative error of the fields, and what it inherits from their derivatives.

    The first has no factor of a chance. It sees the count only as a shift, which matters on the scale of one rod.
    """
    everyone = steps_at(snapshot, at, 0, snapshot.gas.select(None))
    shares = [2 * field_error(everyone, least_spread=1)] + [2 * field_error(everyone)] * (len(terms) - 1)
    errors = (abs(term.value) * share + term.error for term, share in zip(terms, shares))
    return Estimate(sum(term.value for term in terms), error_scale + sum(errors))


def warn_near_fronts(snapshot: Snapshot, positions: Array, whole_shift: bool, mend: str) -> None:
    """A series in derivatives fails where the fields vary within the spread of a·n (or within all of a·n)."""
    a, kinks = snapshot.a, snapshot.features.kinks
    if not a or not positions.size:
        return
    if whole_shift:
        mean, _, variance = count_spread(snapshot, positions)
        spread = a * (abs(mean) + np.sqrt(abs(variance)))
        near = (abs(positions[:, None] - kinks) < _SHIFTS_TO_A_FRONT * spread[:, None]).any(axis=1)
    else:
        mean, _, variance = count_spread(snapshot, kinks) if kinks.size else (kinks, kinks, kinks)
        spread = a * (_DEVIATIONS_TO_A_FRONT * np.sqrt(abs(variance)) + 1)
        near = (abs(positions[:, None] - kinks - a * mean) < spread).any(axis=1)
        near |= _sharp(snapshot, euler_root(snapshot, positions))
    if near.any():
        warn(
            f"the series fails at a front, and X = {positions[near][0]:.6g} lies in one "
            f"({near.sum()} of {near.size} positions do): use method={mend}"
        )


def _sharp(snapshot: Snapshot, roots: Array) -> Array:
    """Whether some species' source changes by much, and not as a smooth tail does, within the spread of a·n."""
    _, slope, variance = count_spread(snapshot, roots)
    width = snapshot.a * np.sqrt(abs(variance)) / (1 + snapshot.a * slope)
    probes = (roots[:, None] + width[:, None] * np.array([-3, -1, 1, 3])).ravel()
    sharp = np.zeros(len(roots), bool)
    for index in snapshot.gas.select(None):
        source = Sum(snapshot, 0, (index,)).of_points(probes).value.reshape(-1, 4)
        bends = abs(np.diff(source, 2)).max(axis=1)
        sharp |= bends > _SHARP_BEND * peak_source(snapshot, 0, (index,))
    return sharp
