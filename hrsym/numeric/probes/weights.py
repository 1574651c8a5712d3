"""The one operation on G: the weight of a box of counts, with a point marked at either probe or at both."""

from collections.abc import Sequence

import numpy as np

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick
from hrsym.machine.threads import thread_count, thread_map
from hrsym.model.equilibrium import Equilibrium
from hrsym.numeric.estimates import added, as_column, only_column, scaled
from hrsym.numeric.probes import cells, float_contour, precise_contour, rules
from hrsym.numeric.probes.cells import Probes
from hrsym.numeric.probes.covering import shift_cuts
from hrsym.numeric.probes.landscape import has_singular_ends
from hrsym.numeric.probes.nodes import Itself, Nodes, depth_of, factors_of, tables
from hrsym.numeric.probes.torus import LINE_STEPS, Request
from hrsym.numeric.probes.windings import Windings

_CHUNK, _PRECISE_CHUNK = 1 << 15, 1 << 9  # columns of tables at a time: in floats, and with digits
_FEWEST_SHARED = 1000  # such columns, from which threads pay
_SPARE_DEPTH = 6  # e-folds, with digits
_UNREACHED, _UNREACHED_WITH_DIGITS = -800.0, -1e15  # logs of a weight that counts as zero: in floats, and with digits


def _request(probes: Probes, nodes: Sequence[Nodes], bulk: bool, ring: Windings | None) -> Request:
    arithmetic, (least, most) = probes.arithmetic, ring.span if ring else probes.snapshots[0].count_range
    return Request(
        marks=sum(1 << k for k, probed in enumerate(nodes) if probed.mark),
        mixed=sum(1 << k for k, probed in enumerate(nodes) if probed.plain is not None),
        span=(float(least), float(most)),
        steps=ring.steps if ring else (LINE_STEPS, LINE_STEPS),
        depth=depth_of(arithmetic) + _SPARE_DEPTH * bool(arithmetic.digits),
        floor=_UNREACHED_WITH_DIGITS if arithmetic.digits else _UNREACHED,
        bulk=bool(bulk) and not arithmetic.digits,
    )


def mixed(state: Equilibrium, anchored: Estimate, covered: Estimate, arithmetic: Arithmetic) -> Estimate:
    """From the value in the anchored gas, and the integral over w of that in the covered gas.

    (1 − aρ)·anchored + ρ·∫ dw covered
    """
    free, density = (arithmetic.number(share) for share in (1 - state.a * state.density, state.density))
    return added([scaled(anchored, free), scaled(covered, density)])


def _in_equilibrium(state: Equilibrium, given: Probes, nodes: Sequence[Nodes], bulk: bool) -> Estimate:
    """Of tails alone: the covering point is a δ function of w."""
    assert not any(probed.mark for probed in nodes)
    arithmetic, rows = given.arithmetic, np.arange(len(nodes[0].z))
    anchored, covered = (
        cells.probes(gas, given.times, gas.anchor, arithmetic) for gas in (state.anchored, state.covered)
    )
    free = weights(anchored, *nodes, bulk=bulk)
    if state.a == 0 or not rows.size:
        return free

    def terms(shifts: Array, owner: Array, weight: Array) -> Estimate:
        moved = (probed.rows(owner)._replace(z=probed.z[owner] - shifts) for probed in nodes)
        return as_column(scaled(weights(covered, *moved, bulk=bulk), weight))

    scale, singular = rules.Scale(len(rows)), any(map(has_singular_ends, covered.snapshots))
    over_shifts = rules.integrated(terms, shift_cuts(covered, nodes), arithmetic, scale, rows * (not bulk), singular)
    return mixed(state, free, only_column(over_shifts), arithmetic)


def weights(probes: Probes, *nodes: Nodes, bulk: bool = False, itself: Itself | None = None) -> Estimate:
    """Row by row. `itself` gives the weight of one point that carries both marks, and then no other is marked.

    In the `bulk` of the counts' law a rare box is found less precisely, since it will be added to likely ones.
    """
    if isinstance(probes.gas, Equilibrium):
        return _in_equilibrium(probes.gas, probes, nodes, bulk)
    arithmetic, count, ring = probes.arithmetic, len(nodes[0].z), Windings(probes) if probes.gas.on_ring else None
    factors, request = ring.factors if ring else factors_of(probes), _request(probes, nodes, bulk, ring)
    contour = precise_contour if arithmetic.digits else float_contour

    def work(rows: Array) -> Array:
        tick()
        with arithmetic.working():
            in_chunk = [probed.rows(rows) for probed in nodes]
            if ring:
                in_chunk, (values, error_scales), lost = ring.tables(in_chunk, itself)
            else:
                (values, error_scales), lost = tables(probes, in_chunk, itself), 0
            boxes, plain = np.full((len(rows), 2, 2), [-np.inf, np.inf]), arithmetic.zeros((len(rows), 2))
        for k, probed in enumerate(in_chunk):
            boxes[:, k, 0], boxes[:, k, 1] = probed.lo, probed.hi
            plain[:, k] = 0 if probed.plain is None else probed.plain

        def integrate(some: slice) -> Array:
            with arithmetic.working():
                out = arithmetic.zeros((2, len(rows[some])))
                contour.weights(values[some], error_scales[some], factors, boxes[some], plain[some], request, out)
            return out

        step = len(rows) if arithmetic.digits or jobs > 1 else max(_FEWEST_SHARED // len(factors.sides), 8)
        totals = np.hstack(thread_map(integrate, [slice(first, first + step) for first in range(0, len(rows), step)]))
        totals[1] += lost
        return totals

    # Tables of closed forms are mostly Python, which threads would only queue for. They then share the contours alone.
    columns, is_cheap = count * len(factors.sides), len(set(probes.times)) == 1 and probes.snapshots[0].is_closed
    shared = thread_count() if columns > _FEWEST_SHARED and not is_cheap else 1
    jobs = max(-(-columns // (_PRECISE_CHUNK if arithmetic.digits else _CHUNK)), shared)
    chunks = np.array_split(np.arange(count), min(jobs, count)) if count else []
    by_chunk = map(work, chunks) if arithmetic.digits else thread_map(work, chunks)
    return Estimate(*np.hstack([arithmetic.zeros((2, 0)), *by_chunk]))
