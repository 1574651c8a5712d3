"""A point's factor in the 1/N series on a ring, where its step n is its winding number.

The point is below the image k of z just if n > k. So for any function F of the step, and any middle m,

    F(n) = F(m) + Σ_{k ≥ m} [F(k + 1) − F(k)]·[below image k] − Σ_{k < m} [F(k + 1) − F(k)]·[above image k]

and the mean of a product of these is a sum of the line's cells. The line itself has the two terms k = 0 and k = −1.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import product
from operator import add

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.estimates import chosen
from hrsym.numeric.features import RARE_WINDING
from hrsym.numeric.images import Images, images_of
from hrsym.numeric.probes.cells import Cells, Probes
from hrsym.symbolic.cells import Question
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.fluctuations import Expansion, Power
from hrsym.symbolic.groups import ABOVE, Group
from hrsym.symbolic.truncated import Series, Taylor

Halves = tuple[str, ...]  # for each probe, whether it asks "below" of the images from m on, or "above" of those up to m


def _half(images: Images, half: str) -> slice:
    return slice(images.middle, None) if half == "below" else slice(images.middle + 1)


def _weights(power: Power, images: Images, half: str) -> Array:
    """Axes: z, image of the half. The middle image belongs to both halves."""
    steps, middle = images.steps[:, _half(images, half)].astype(object), images.steps[:, [images.middle]].astype(object)
    is_shared = (steps == middle) & (half == "above")
    if power.is_at:
        return np.where(is_shared, 0, power.at(steps, middle))
    rise = np.where(is_shared, 0, power.of(steps + 1, middle) - power.of(steps, middle))
    return (rise if half == "below" else -rise) + power.of(middle, middle) * (steps == middle)


class RingFactors:
    """At rows of z, one for each probe. `copied` turns a cell into the rows that the series runs on."""

    def __init__(
        self, probes: Probes, expansion: Expansion, at: Sequence[Array], copied: Callable[[Estimate], Array]
    ) -> None:
        self.probes, self.expansion, self.copied = probes, expansion, copied
        self.images = list(map(images_of, probes.snapshots, at))
        self._densities = [count_spread(snapshot, z).slope for snapshot, z in zip(probes.snapshots, at)]
        self._cells, self._cell = cache(self._cells_of), cache(self._cell_of)

    def _places(self, halves: Halves) -> Sequence[Array]:
        """Axes: z, and an image of each probe."""
        places = [images.at[:, _half(images, half)] for images, half in zip(self.images, halves)]
        axes = set(range(1, len(places) + 1))
        return np.broadcast_arrays(*(np.expand_dims(z, tuple(axes - {k})) for k, z in enumerate(places, 1)))

    def _cells_of(self, halves: Halves) -> Cells:
        return Cells(self.probes, [z.ravel() for z in self._places(halves)])

    def _is_unreached(self, cells: Cells, group: Group, probe: int) -> Array:
        """As rare as the windings that are left out. Such a tail's derivatives have bounds far above their values."""
        below, above, source = (
            cells(group, ABOVE, *[None] * probe, Quantity(kind)).value for kind in ("below", "above", "source")
        )
        arithmetic = self.probes.arithmetic
        rare = arithmetic.fn.exp(arithmetic.array([-arithmetic.depth - RARE_WINDING]))
        density = np.repeat(self._densities[probe], len(source) // len(self._densities[probe]))[:, None]
        return (np.minimum(below, above) < rare) & (source < density * rare)

    def _cell_of(self, group: Group, halves: Halves, question: Question) -> Array:
        """Axes: copy, z, an image of each probe, quenched point."""
        cell = (cells := self._cells(halves))(group, ABOVE, *question)
        for probe in (probe for probe, asked in enumerate(question) if asked and asked.derivative):
            cell = chosen(self._is_unreached(cells, group, probe), cells.nothing(group), cell)
        copies = self.copied(cell)
        return copies.reshape(-1, *self._places(halves)[0].shape, copies.shape[-1])

    def _summed(self, group: Group, halves: Halves, weights: Sequence[Array], question: Question) -> Array:
        total = self._cell(group, halves, question)
        for weight in weights:
            total = (total * weight.reshape(*weight.shape, *[1] * (total.ndim - 3))).sum(axis=2)
        return total.reshape(-1, total.shape[-1])

    def _term(self, group: Group, powers: Sequence[Power], degree: int, halves: Halves) -> Taylor:
        weights = [self.probes.arithmetic.array(exact) for exact in map(_weights, powers, self.images, halves)]
        question = tuple(
            Quantity("source" if power.is_at else half, power.moment) if power.asks else None  # type: ignore[arg-type]
            for power, half in zip(powers, halves)
        )
        return self.expansion.taylor(partial(self._summed, group, halves, weights), question, degree)

    def _mean(self, group: Group, powers: Sequence[Power], degree: int) -> Taylor:
        choices = product(*(("below", "above")[: 1 + power.asks] for power in powers))
        return reduce(add, (self._term(group, powers, degree, halves) for halves in choices))

    def log_factor(self, group: Group) -> Series:
        return self.expansion.log_of_mean(group, partial(self._mean, group))
