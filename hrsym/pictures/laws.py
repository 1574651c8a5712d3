"""A law beside the Gaussian of the same mean and variance."""

import warnings
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hrsym.api.distributions import Distribution, distribution
from hrsym.api.tracers import TracerLaw
from hrsym.errors import AccuracyWarning, ModelError
from hrsym.kernels.accuracy import good_to
from hrsym.kernels.types import Array, Numbers
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.laws import BaseLaw, Fixed
from hrsym.model.observables import Position
from hrsym.model.populations import Annealed
from hrsym.model.values import floats, listed
from hrsym.pictures.labels import plain
from hrsym.pictures.style import BLUE, axes_or_new, checked_axes, legend_above

_REACH, _REACH_IN_LOG = 4, 7  # standard deviations on each side
_VALUES = 121
_MOST_DOTS = 60  # a law with more values is drawn as a line
_MISSED, _MOST_HALVINGS = 2e-3, 20  # the chance that a straight piece of the curve may miss
_OFF_CENTRE = 0.4871  # a round value may be a singular one
_ENOUGH = 1e-6  # of the peak


class _Shape(NamedTuple):
    """A law at some values. A discrete one has a `spacing`, and its heights are chances."""

    values: Array
    heights: Array
    spacing: float | None
    name: str


def _lattice(origin: float, spacing: float, wanted: Array) -> Array:
    """The whole numbers m for which origin + m·spacing is nearest to these values."""
    return np.unique(np.rint((wanted - origin) / spacing)).astype(int)


def _of_tracer(law: TracerLaw, wanted: Array) -> _Shape:
    if not (a := float(law.gas.a)):
        raise ModelError("with a = 0 a tracer's displacement is certain, and has no law to draw: give a > 0")
    jumps = _lattice(float(law.displacement(0)), a, wanted)
    return _Shape(law.displacement(jumps), law.pmf(jumps), a, "displacement of the tracer")


def _resolved(law: Distribution, values: Array) -> tuple[Array, Array]:
    """The values and the density, with more values wherever the curve through them misses some of the chance."""
    table = np.array([values, law.pdf(values), law.cdf(values)])
    for _ in range(_MOST_HALVINGS):
        values, heights, below = table
        missed = abs(np.diff(below) - np.diff(values) * (heights[1:] + heights[:-1]) / 2) > _MISSED
        if not missed.any():
            break
        middles = values[:-1][missed] + _OFF_CENTRE * np.diff(values)[missed]
        table = np.insert(table, np.flatnonzero(missed) + 1, [middles, law.pdf(middles), law.cdf(middles)], axis=1)
    return table[0], table[1]


def _atoms(subject: object) -> tuple[Array, Array]:
    """Of a law of the model: the values that have a chance of their own, and those chances."""
    pieces = subject.pieces if isinstance(subject, BaseLaw) else ()
    atoms = np.array([(piece.loc, piece.weight) for piece in pieces if piece.kind == "atom"], float).reshape(-1, 2)
    places, index = np.unique(atoms[:, 0], return_inverse=True)
    return places, np.bincount(index, atoms[:, 1])


def _of_observable(law: Distribution, wanted: Array | None, name: str) -> _Shape:
    standard = law._standard[1]
    if wanted is None:
        values = law._bulk()
    elif standard.is_discrete:
        multiples = _lattice(float(standard.origin), float(standard.unit), wanted).tolist()
        values = np.array(sorted(standard.origin + standard.unit * m for m in multiples), object)
    else:
        values = wanted
    if standard.is_discrete:
        return _Shape(values.astype(float), law.pmf(values), abs(float(standard.unit)), name)
    return _Shape(*_resolved(law, values.astype(float)), None, name)


def _in_floats(subject: object) -> tuple[Distribution | TracerLaw, str]:
    if isinstance(subject, BaseLaw):  # it is the law of a lone point's start
        if subject.depends_on_x:
            raise ModelError(f"{subject} is another law for each start x: put a number in place of x")
        return distribution(Gas(Annealed(1, subject, Fixed(0)), a=0), Position(1, 0)), "value"
    if isinstance(subject, Distribution):
        return Distribution(subject.gas, subject.observable, None), plain(str(subject.observable))
    if isinstance(subject, TracerLaw):
        return TracerLaw(subject.gas, subject.t, None, subject._index), ""
    raise ModelError(
        f"a {type(subject).__name__} is not a law: "
        "give what distribution, crossings or tracer gave, or a law such as Maxwell(1)"
    )


def _mean_and_width(law: Distribution | TracerLaw) -> tuple[float, float]:
    """NaN if there is no variance."""
    try:
        with good_to(_ENOUGH):
            width = float(law.cumulant(2)) ** 0.5
        with good_to(_ENOUGH), warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # a mean of zero has no digits, and needs none
            return float(law.cumulant(1)), width
    except ModelError as error:
        if "diverge" not in str(error):
            raise
        return np.nan, np.nan


@in_turn
def law(
    subject: Distribution | TracerLaw | BaseLaw,
    *,
    values: Numbers | None = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    r"""A law beside the Gaussian of the same mean $\kappa_1$ and variance $\kappa_2$,

    $$\frac{e^{-(y - \kappa_1)^2 / 2\kappa_2}}{\sqrt{2\pi\kappa_2}}.$$

    For a count or a tracer, that is multiplied by their spacing. A law without a variance is drawn alone.

    Args:
        subject: What `distribution`, `crossings` or `tracer` gave, or a law such as `Maxwell(1)` or `Law(...)`.
        values: The range `(lo, hi)`, or the values at which to draw it. The default is four standard deviations
            on each side, and seven with `log`.
        log: Whether the heights have a logarithmic scale, which shows the tails.
        ax: The Matplotlib axes to draw on. Without them there is a new figure.

    Returns:
        The axes.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Equilibrium(0.8, hr.Maxwell(1), a=0.7).tagged
        >>> ax = hr.plot.law(hr.distribution(gas, hr.Position(1, 2)), log=True)
        >>> ax.get_legend_handles_labels()[1]
        ['exact', 'Gaussian']
    """
    checked_axes(ax)
    exact, name = _in_floats(subject)
    if exact._is_symbolic if isinstance(exact, TracerLaw) else exact._is_symbolic(0):
        raise ModelError("a picture needs numbers, but this law holds symbols: give them values")
    wanted = None if values is None else np.unique(floats(listed(values, "values"), "values"))
    if wanted is not None and len(wanted) < 2:
        raise ModelError(f"values = {values!r:.60} make no curve: give a range (lo, hi), or more of them")
    mean, width = _mean_and_width(exact)
    if width == 0:
        raise ModelError(f"this law is certain to be {mean:g}, and has no shape to draw: choose a random quantity")
    if wanted is None and np.isfinite(width):
        wanted = mean + width * (_REACH_IN_LOG if log else _REACH) * np.array([-1, 1])
    if wanted is not None and len(wanted) == 2:
        wanted = np.linspace(wanted[0], wanted[1], _VALUES)
    atoms, chances = _atoms(subject)
    if isinstance(subject, BaseLaw) and all(piece.kind == "atom" for piece in subject.pieces):
        shape = _Shape(np.asarray(wanted), np.zeros(len(np.asarray(wanted))), None, name)
    else:
        with good_to(0 if log else _ENOUGH), warnings.catch_warnings():
            if atoms.size:  # they are drawn
                warnings.filterwarnings("ignore", "the δ functions", AccuracyWarning)
            shape = _of_tracer(exact, wanted) if isinstance(exact, TracerLaw) else _of_observable(exact, wanted, name)

    ax = axes_or_new(ax)
    if shape.heights.any():
        heights = np.where(shape.heights > 0, shape.heights, np.nan) if log else shape.heights
        look = "o" if shape.spacing and len(shape.values) <= _MOST_DOTS else "-"
        label = "exact" + ", with no variance" * bool(np.isnan(width))
        ax.plot(shape.values, heights, look, color=BLUE, ms=4.5, label=label)
    if atoms.size:
        ax.vlines(atoms, 0, chances, color=BLUE)
        ax.plot(atoms, chances, "^", color=BLUE, label="δ functions, as high as their chances")
    if np.isfinite(width):
        fine = np.linspace(shape.values[0], shape.values[-1], 4 * _VALUES)
        gaussian = np.exp(-(((fine - mean) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)
        ax.plot(fine, (shape.spacing or 1) * gaussian, "k--", lw=1, label="Gaussian")
    ax.set(xlabel=shape.name, ylabel="probability" if shape.spacing else "probability density")
    if log:
        ax.set_yscale("log")
    legend_above(ax, columns=2)
    return ax
