"""The one-point quantities that all results are built from, derived once for each family of laws."""

from functools import lru_cache
from typing import Literal, NamedTuple

import sympy as sp

from hrsym.kernels.closed_forms import closed, readable
from hrsym.kernels.nodes import without_deltas
from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas, with_formulas
from hrsym.symbolic import box
from hrsym.symbolic.groups import AT_VELOCITY, Group, clock, paths
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbolic.templates import template
from hrsym.symbols import V, x, z


class Quantity(NamedTuple):
    """The weight of v**moment that ends below z, above z or at z, or a z-derivative of it."""

    kind: Literal["below", "above", "source"]
    moment: int = 0
    derivative: int = 0


class View(NamedTuple):
    """Which of a path's equal representations to use."""

    walls: Literal["none", "images", "tapered", "modes"] = "none"
    over_starts: bool | None = None  # None leaves the choice to the path


BELOW_Z, ABOVE_Z = Quantity("below"), Quantity("above")


@lru_cache(maxsize=4096)
def field(path: Path, quantity: Quantity, view: View) -> Expr:
    """A path's quantity, in z and τ. The quantity's moment is here the power of u."""
    kind, power, derivative = quantity
    if derivative:
        view = view._replace(over_starts=None) if path.start.singular or path.motion.singular else view
        lower = field(path, Quantity(kind, power, derivative - 1), view)
        return without_deltas(lower.diff(z))
    if view.walls == "none":
        if kind == "source":
            return closed(path.at_velocity(V) if power == AT_VELOCITY else path.source(power, view.over_starts))
        return closed(path.between(*((-sp.oo, z) if kind == "below" else (z, sp.oo)), power))
    if power == AT_VELOCITY and path.is_plain:
        return closed(box.images_at_velocity(path))
    if power == AT_VELOCITY:
        return closed(box.kept_terms(box.image_density(path.at_velocity(V), path.at_velocity(-V))))
    if view.walls == "modes":
        return closed(
            box.mode_density(path, power) if kind == "source" else box.mode_weight(path, power, kind == "below")
        )
    path, flat = box.tapered(path, power) if view.walls == "tapered" else (path, sp.S.Zero)
    if kind == "source":
        density = path.source(power, view.over_starts)
        return closed(flat + box.kept_terms(box.image_density(density, (-1) ** power * density)))
    length = z if kind == "below" else box.room - z
    weight = closed(flat * length + box.kept_terms(box.image_weight(path, power, kind == "below")))
    return sp.Piecewise((weight, length > 0), (0, True))


def has_modes(path: Path) -> bool:
    motion = path.motion
    is_even = not sp.Tuple(motion.loc, motion.scale).has(x)
    return path.is_plain and motion.kind == "normal" and not motion.ends and is_even


def formula(gas: Gas, group: Group, side: int, quantity: Quantity, time: Expr, *, modes: bool = False) -> Expr:
    """A quantity of one side of a group as plain SymPy, in z and, for quenched points, `point`."""
    total = sp.S.Zero
    for path, power in paths(with_formulas(gas), group, side, quantity.moment, time):
        generic = template(path)[0]
        by_modes = modes and has_modes(path)
        view = View("none" if not gas.in_box or time == 0 else "modes" if by_modes else "images")
        tail = path.start.tail or path.motion.tail or (-1 if quantity.kind == "below" else 1)
        term = readable(field(generic, quantity._replace(moment=power), view), tail)
        if path.has_point_mass and quantity.kind == "source" and power != AT_VELOCITY:
            start, speed, weight = generic.point_mass(power)
            term = weight * sp.DiracDelta(z - start - tau * speed)
            if view.walls != "none":
                term = box.kept_terms(box.image_density(term, (-1) ** power * term))
        ends = {box.first: sp.S.One if by_modes else -sp.oo, box.last: sp.oo, box.room: gas.room}
        total += term.xreplace({**parameters_of(path, tail), **ends, tau: clock(gas, time)})
    return total


def parameters_of(path: Path, tail: int = 1) -> dict[Expr, Expr]:
    """The values of a template's symbols, as a formula shows them."""
    return {symbol: _with_named_mass(symbol, readable(value, tail)) for symbol, value in template(path)[1].items()}


def _with_named_mass(parameter: Expr, value: Expr) -> Expr:
    """A weight, with the integral that normalises its law called Z_x or Z_v."""
    masses = [f.base for f in sp.Mul.make_args(value) if f.is_Pow and f.exp == -1 and f.has(sp.Integral, sp.erfc)]
    name = "Z_x" if parameter.name.endswith("x") else "Z_v"
    return value.xreplace({mass: named(name, mass) for mass in masses})
