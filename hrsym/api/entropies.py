"""Boltzmann's entropy of each kind of solution: fine-grained, or on cells."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from hrsym.api import confined
from hrsym.api.densities import exact_bin_averages
from hrsym.api.flow import flow_of
from hrsym.api.request import from_origin
from hrsym.api.routes import with_points
from hrsym.errors import ModelError, unknown
from hrsym.hydro.cells import Cells
from hrsym.hydro.entropy import boltzmann_entropy, mean_count, thermal_entropy
from hrsym.kernels.arithmetic import ABSOLUTE, FLOAT
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.evaluation import constant
from hrsym.kernels.types import Array, Expr, Floats, Numbers
from hrsym.machine.progress import progress
from hrsym.machine.turns import in_turn
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.flights import Ballistic
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.gibbs import Gibbs
from hrsym.model.origin import centred
from hrsym.model.values import non_negative, positive, real, unlabelled
from hrsym.numeric import series
from hrsym.numeric.averages import averages
from hrsym.numeric.cumulants import count_spread, euler_position, euler_root
from hrsym.numeric.lattice import Sum
from hrsym.numeric.probes import rods
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.symbolic.groups import Band, velocity_weight

METHODS = ("exact", "euler", "navier-stokes")
_OF_DENSITIES = 10  # a flow's tolerance, in the entropy's
_COARSE_FLOW = 1e-4  # and the least that cells need of it
_RING_ROUNDING = 1e-12  # of its length


def _on_ring(snapshot: Snapshot, band: Band, exact: bool, positions: Array) -> Array:
    at, everyone = positions.ravel(), snapshot.gas.select(None)
    if exact:
        return rods.at_velocities(snapshot, at, 0 * at, everyone, band).value.reshape(positions.shape)
    root = euler_root(snapshot, at)
    points = Sum(snapshot, band, everyone).of_points(root)  # type: ignore[arg-type]
    stretch = 1 + snapshot.a * count_spread(snapshot, root).slope
    return (points.value / stretch).reshape(positions.shape)


def _in_cells(gas: Gas, time: Expr, method: str, cells: Cells) -> Array:
    """The density of each band of velocities, averaged over each bin."""
    bands: list[Any] = [Band(*ends) for ends in pairwise(map(as_typed, cells.V))]
    if isinstance(gas, Equilibrium):
        shares = [constant(gas.density * velocity_weight(gas.velocity.pieces, band), FLOAT) for band in bands]
        return np.outer(shares, np.ones(len(cells.X) - 1))
    if gas.is_gibbs:
        return confined.bin_averages(gas, cells.X, time, bands, method)
    if method == "exact" and not gas.on_ring:
        return exact_bin_averages(gas, cells.X, time, [(band, gas.select(None)) for band in bands])
    gas, origin = centred(gas)
    snapshot, edges = snapshot_of(gas, time, gas.anchor, ABSOLUTE), from_origin(cells.X, origin).astype(float)
    if snapshot.has_point_masses:
        raise ModelError("some points' places are certain, which these cells cannot hold: spread their starts")
    with ABSOLUTE.working(), progress("hrsym"):
        if gas.on_ring:
            breakpoints = euler_position(snapshot, np.r_[snapshot.features.kinks, snapshot.features.landmarks])
            profiles = (partial(_on_ring, snapshot, band, method == "exact") for band in bands)
            return np.array([averages(profile, edges, breakpoints) for profile in profiles])
        weights = [series.euler_weights(snapshot, edges, band, gas.select(None)).value for band in bands]
        return np.array(weights) / np.diff(edges)


def _coarse(gas: Gas, time: Expr, method: str, tolerance: float, cells: Cells) -> float:
    if gas.on_ring and np.ptp(cells.X) > float(gas.room + gas.a * gas.count) * (1 + _RING_ROUNDING):
        raise ModelError(
            f"the cells span {np.ptp(cells.X):g}, more than once around {gas.geometry}: keep them within L"
        )
    if confined.is_on_grid(gas, time, method) and not gas.is_equilibrium:
        return flow_of(gas, time, method, tolerance=max(_OF_DENSITIES * tolerance, _COARSE_FLOW)).entropy(cells=cells)
    densities = _in_cells(gas, time, method, cells)
    count = densities.sum(axis=0) @ np.diff(cells.X) if gas.is_endless else mean_count(with_points(gas))
    with FLOAT.working():
        return cells.entropy(densities, float(gas.a), count)


@in_turn
def entropy(
    gas: Gas,
    t: Numbers,
    method: str = "exact",
    tolerance: float = 1e-6,
    *,
    cells: tuple[Numbers, Numbers] | None = None,
) -> float | Floats:
    r"""Boltzmann's entropy of hard rods,

    $$S = -\iint f \log \frac{f}{e\, (1 - a q_0)}\, dX\, dV.$$

    Args:
        gas: A gas of numbers.
        t: Times. They broadcast with the other arrays.
        method: Whose f it is: `"exact"`, `"euler"` or `"navier-stokes"`.
        tolerance: The error that is allowed for each rod.
        cells: A pair of edges, in X and in V. f is then first averaged over each cell. That entropy grows even where
            the fine-grained one is constant.

    Returns:
        Floats, shaped like t.

    Example:
        >>> import numpy as np
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(40, hr.Uniform(0, 4), hr.Maxwell(1)), a=0.1, geometry=hr.Box(20))
        >>> cells = np.linspace(0, 20, 6), np.linspace(-4, 4, 9)
        >>> print(hr.entropy(gas, [0, 8], method="euler", cells=cells).round(1))
        [ 6.2 27.5]
    """
    checked_gas(gas).require_numbers("the entropy")
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if (times := unlabelled(t, "t")).ndim:
        return np.array([entropy(gas, time, method, tolerance, cells=cells) for time in times])
    time, allowed = non_negative(t, "t"), real(positive(tolerance, "tolerance"), "tolerance")
    real(time, "t")
    if cells is not None:
        return _coarse(gas, time, method, allowed, Cells.of(cells))
    if gas.is_endless:
        raise ModelError("a gas of infinitely many rods has infinite entropy: give a density that decays, or cells=")
    if gas.is_equilibrium:  # its Euler profile is exact, and stays
        gas, time, method = with_points(gas), 0 * time, "euler"
    if method == "navier-stokes" and not confined.is_thermal(gas, time):
        return flow_of(gas, time, method, tolerance=_OF_DENSITIES * allowed).entropy()
    # Euler's flow is incompressible in the free length, so by Liouville's theorem it keeps its entropy.
    time *= int(method == "exact" or not isinstance(gas.flight, Ballistic))
    with FLOAT.working(), progress("hrsym"):
        if not isinstance(gas, Gibbs):
            return boltzmann_entropy(centred(gas)[0], time, method == "exact", allowed)
        if not confined.is_thermal(gas, time):
            raise ModelError(
                "a Gibbs gas that has left its state has no fine-grained entropy by this method: give cells="
            )
        return thermal_entropy(gas, method == "exact", allowed)
