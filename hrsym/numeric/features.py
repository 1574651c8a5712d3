"""Where the fields of a snapshot are: their kinks, their landmarks, and how far the points have flown."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import exclusive
from hrsym.numeric.outline import Outline

if TYPE_CHECKING:
    from hrsym.numeric.snapshot import Snapshot

RARE_WINDING = 40  # e-folds below what matters, from which a winding is left out
_TWINS = 4e-15  # of a landmark's magnitude: its rounding, once it is folded
_TURN_ROUNDING = 1e-9  # of a turn: a winding that is missed by so little is kept


@dataclass(frozen=True, eq=False)
class Features:
    """All in floats. In a box the places are folded, and on a ring they are repeated around it."""

    snapshot: "Snapshot"

    @property
    def outlines(self) -> list[Outline]:
        return [fields.outline for fields in self.snapshot.all_paths]

    @cached_property
    @exclusive()
    def kinks(self) -> Array:
        """The z at which some field is not smooth."""
        return self._repeated(np.concatenate([[], *(fields.kinks for fields in self.snapshot.all_paths)]))

    @cached_property
    @exclusive()
    def landmarks(self) -> Array:
        """Values of z that between them show every feature of the fields."""
        gas, paths = self.snapshot.gas, self.snapshot.all_paths
        places = np.concatenate([[], *(fields.folded(fields.outline.landmarks) for fields in paths)])
        places = self._repeated(places, 2 * self.smoothing_width if gas.on_ring else 0)
        # Twins that only rounding parts would pass for a crowd at a singular end, which no cut may enter.
        magnitude = abs(places) + (0 if gas.on_line else float(gas.room))
        return places[np.diff(places, prepend=-np.inf) > _TWINS * magnitude]

    @cached_property
    @exclusive()
    def smoothing_width(self) -> float:
        """Of a Gaussian by which every field is known to be smoothed, or zero."""
        return min((outline.smoothing_width for outline in self.outlines), default=0.0)

    def flown(self, depth: float) -> tuple[float, float]:
        """The least and the greatest displacement of a point, but for those that are rarer than exp(−depth)."""
        distances = [speed * outline.tau for outline in self.outlines for speed in outline.speed_range(depth)]
        return min(distances), max(distances)

    @cached_property
    @exclusive()
    def windings(self) -> Array:
        """On a ring, what a point at y can add to the count at a z in [0, room): it is ceil((z − y)/room)."""
        depth = self.snapshot.arithmetic.depth + RARE_WINDING
        behind, ahead = (distance / float(self.snapshot.room) for distance in self.flown(depth))
        within("windings", max(ahead, 0) - min(behind, 0), "ask for an earlier time, or truncate the velocities")
        return np.arange(math.ceil(-1 - ahead - _TURN_ROUNDING), math.ceil(1 - behind + _TURN_ROUNDING) + 1)

    @property
    def turns(self) -> Array:
        """The copies of the ring in which the points of rods 1 to N can be, and those of the rods a turn away."""
        return np.arange(min(-self.windings[-1], 0) - 2, max(-self.windings[0], 0) + 3)

    def _repeated(self, places: Array, grain: float = 0) -> Array:
        """Around a ring. Of those that fold into one grain, one is kept."""
        if not self.snapshot.gas.on_ring:
            return np.unique(places)
        room = float(self.snapshot.room)
        folded = places % room
        if grain:
            folded = folded[np.unique(folded // grain, return_index=True)[1]]
        return np.unique(np.add.outer(self.turns * room, folded))
