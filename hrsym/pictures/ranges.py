"""The times and ranges of a picture. Unless it is told, it shows where simulated rods are."""

import numpy as np
import xarray as xr

from hrsym.errors import ModelError
from hrsym.io.results import checked_run, with_axes
from hrsym.kernels.types import Array, Number, Numbers
from hrsym.limits import LIMITS
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.space import Box, Ring
from hrsym.model.values import checked_edges, floats, listed, non_negative, real
from hrsym.simulation import cutoff
from hrsym.simulation.initial import source
from hrsym.simulation.rods import at_start, rods_in_time
from hrsym.simulation.streams import Stream

Range = tuple[float, float]
_RODS = 4000  # that are drawn, in as many samples as it takes
_RODS_IN_TRAP = 400  # their collisions cost more
_LEFT_OUT = 0.002  # of the rods, on each side
_FARTHEST = 4  # times the range of the middle 80%: a heavy tail is cut there
_MARGIN = 0.06
_RODS_OF_ENDLESS = 30  # that a picture of an endless gas starts with
_DOUBLINGS = 200  # of a range, in search of those rods: it covers any units
_FRONT = 0.95  # the share of the speeds whose flights the picture of an endless gas holds


def with_numbers(gas: Gas) -> Gas:
    checked_gas(gas).require_numbers("a picture")
    return gas


def checked_result(run: object, kind: str, maker: str, **for_a_gas: object) -> xr.Dataset:
    """A simulation of this kind. The options that only a gas can take must be unset."""
    if not isinstance(run, xr.Dataset):
        mend = "give the gas first, and then" if isinstance(run, Gas) else "give a Gas, or"
        raise ModelError(f"a {type(run).__name__} is no simulation: {mend} what {maker} gave")
    if checked_run(run).attrs["kind"] != kind:
        raise ModelError(f"this picture cannot show a result of the kind {run.attrs['kind']!r}: give what {maker} gave")
    for name in (name for name, value in for_a_gas.items() if value is not None):
        raise ModelError(f"{name}= is for a picture of a gas, and this is a simulation: leave it out, or use .sel")
    return run


def one_time(t: Number | None, name: str = "t") -> float:
    if t is None:
        raise ModelError(f"a picture of a gas needs the time: give {name}")
    return real(non_negative(t, name) if np.ndim(t) == 0 else t, name)  # type: ignore[arg-type]


def at_time(run: xr.Dataset, t: Number | None) -> xr.Dataset:
    """A run at one of its times. Without t it is the last."""
    run = with_axes(run, ["t"])
    times = run["t"].values
    time = times.max() if t is None else one_time(t)
    nearest = int(abs(times - time).argmin())
    if not np.isclose(times[nearest], time, rtol=1e-9, atol=0):
        raise ModelError(f"this run has no time t = {time:g}: give one of its own, such as {times[nearest]:.12g}")
    return run.isel(t=nearest)


def times_until(t: Numbers | None, count: int) -> Array:
    """So many times from 0 to t, or across a pair. More numbers are the times themselves."""
    if t is None:
        raise ModelError("a picture of a gas needs the time: give t")
    times = np.unique(floats(listed(t, "t"), "t"))
    if not times.size or times[0] < 0 or not times[-1]:
        raise ModelError(f"t = {t!r:.80} spans no time: give the last one, t > 0, or a range from 0 up")
    return np.linspace(times[0] * (len(times) - 1), times[-1], count) if len(times) <= 2 else times


def edges_of(given: Numbers, count: int) -> Array:
    """A pair is a range, which is cut into so many bins. More numbers are the edges themselves."""
    edges = checked_edges(given)
    return np.linspace(edges[0], edges[1], count + 1) if len(edges) == 2 else edges


def centres(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def _sampled(gas: Gas, times: Array, lo: float, hi: float) -> tuple[Array, Array]:
    """The positions and the velocities of the rods between lo and hi, in a few samples."""
    if gas.count is not None and gas.count > LIMITS["simulated rods"]:
        raise ModelError(f"{gas.count} rods are too many to find their range by simulation: give the ranges yourself")
    points, stream = source(gas, cutoff.window(gas, lo, hi, times.max(), 1, of_rods=True)), Stream(0, 0)
    wanted = _RODS_IN_TRAP if gas.is_trapped and times.max() else _RODS
    states = []
    for batch in points.batches(stream, 1 + int(wanted // max(sum(points.means), 1))):
        flown = (rods for _, rods in rods_in_time(points, stream, batch, times))
        states += [
            np.array([rods.positions, rods.velocities]) for rods in (flown if times.max() else [at_start(gas, batch)])
        ]
    positions, velocities = np.hstack(states)
    inside = (positions >= lo) & (positions <= hi)
    return positions[inside], velocities[inside]


def _spanned(values: Array) -> Range:
    if not values.size:
        raise ModelError("no rod was found where the picture looked: give its ranges yourself")
    lo, low, high, hi = np.quantile(values, [_LEFT_OUT, 0.1, 0.9, 1 - _LEFT_OUT])
    if high > low:
        lo, hi = max(lo, low - _FARTHEST * (high - low)), min(hi, high + _FARTHEST * (high - low))
    margin = _MARGIN * (hi - lo) or abs(hi) or 1.0
    return lo - margin, hi + margin


def _around_anchor(gas: Gas, time: float) -> Range:
    """An endless gas has no range of its own. This one holds some rods, and the flights of most from its middle."""
    middle, start = float(gas.anchor) if gas.anchor.is_finite else 0.0, np.zeros(1)
    reach = float(gas.a) or 1.0

    def count(reach: float) -> float:
        window = cutoff.Window(middle - reach, middle + reach)
        return sum(mean for mean, one in zip(source(gas, window).means, gas.populations) if one.count is None)

    for _ in range(_DOUBLINGS):
        if _RODS_OF_ENDLESS / 2 <= (points := count(reach)) <= 2 * _RODS_OF_ENDLESS:
            break
        reach *= np.clip(_RODS_OF_ENDLESS / max(points, 1), 1e-3, 2) ** 0.5
    stretch = 1 + float(gas.a) * points / (2 * reach)
    speeds = abs(_sampled(gas, start, middle - reach * stretch, middle + reach * stretch)[1])
    flown = np.sqrt(8 * float(gas.diffusivity) * time) if gas.is_brownian else np.quantile(speeds, _FRONT) * time
    reach = max(reach, flown) * stretch
    return middle - reach, middle + reach


def usual_positions(gas: Gas, times: Array) -> Range:
    gas.require_finite_counts(gas.anchor)
    if isinstance(gas.geometry, Ring) or (gas.in_box and (gas.count or 0) > LIMITS["simulated rods"]):
        return 0.0, float(gas.geometry.L)  # type: ignore[union-attr]
    if gas.is_endless:
        return _around_anchor(gas, times.max())
    some = np.unique(np.quantile(times, [0, 0.3, 0.6, 1]))  # in a trap the widest time need not be the last
    ranges = np.array([_spanned(_sampled(gas, np.array([time]), -np.inf, np.inf)[0]) for time in some])
    if isinstance(gas.geometry, Box):
        length = float(gas.geometry.L)
        ranges = ranges.clip(0, length) if np.ptp(ranges) < length / 2 else np.array([0, length])
    return float(ranges.min()), float(ranges.max())


def usual_velocities(gas: Gas, time: float, lo: float, hi: float) -> Range:
    ends = (lo, hi) if gas.is_endless else (-np.inf, np.inf)
    return _spanned(_sampled(gas, np.array([time]), *ends)[1])
