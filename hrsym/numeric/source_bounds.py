"""How large the source can be. Tolerances, and the terms that a sum leaves out, are measured against it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import QUICK_FLOAT
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import AT_VELOCITY, Band, Group

_PEAK_SAMPLES = 60  # about so many landmarks are looked at, and the places between them


def _bounding_sources(group: Group, order: int) -> list[Quantity]:
    """An odd moment's terms may cancel. The even ones beside it bound their magnitudes, if they exist."""
    lower, upper = order - order % 2, order + order % 2
    if upper and not group.population.velocity.has_moment(upper):
        return [Quantity("source", order)]
    return [Quantity("source", even) for even in {lower, upper}]


@lru_cache(maxsize=256)
def peak_source(snapshot: Snapshot, moment: int, chosen: tuple[int, ...]) -> float:
    """About the largest magnitude that the source takes anywhere."""
    features = snapshot.features
    places = features.landmarks[:: max(1, len(features.landmarks) // _PEAK_SAMPLES)]
    on_kinks = np.isin(places, features.kinks if snapshot.gas.has_legs else [])  # a walk's source may be infinite there
    places = np.r_[places[~on_kinks], (places[1:] + places[:-1]) / 2]
    order = 0 if moment == AT_VELOCITY or isinstance(moment, Band) else moment
    untabulated = replace(snapshot, arithmetic=replace(QUICK_FLOAT, tabulating=False)).for_only(len(places))
    total = np.zeros(len(places))
    for group in snapshot.groups:
        for side in group.sides if group.index in chosen else ():
            sources = untabulated.fields(group, side, _bounding_sources(group, order), places)
            heights = [abs(source.value).sum(axis=1) for source in sources]
            total += np.sqrt(heights[0]) * np.sqrt(heights[-1]) * group.copies
    return float(total[np.isfinite(total)].max(initial=0))


def source_ceiling(snapshot: Snapshot, moment: int, chosen: tuple[int, ...]) -> float:
    """About the most that the source can be. Velocities that do not vary with x only flatten it after t = 0."""
    paths = [fields.path for fields in snapshot.all_paths]
    flattens = not any(path.start.kind == "atom" or path.motion.depends_on_x for path in paths)
    if flattens and not snapshot.is_closed and not (moment and snapshot.gas.has_legs):
        snapshot = snapshot_of(snapshot.gas, sp.S.Zero, snapshot.anchor, QUICK_FLOAT, snapshot.without)
    return peak_source(snapshot, moment, chosen)
