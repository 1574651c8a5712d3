"""The front of a beam."""

from hrsym.api.formulas import kernel
from hrsym.api.request import formulas_at, is_symbolic
from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import constant
from hrsym.kernels.parts import unfolded
from hrsym.kernels.types import Expr, Number, Numbers, Values
from hrsym.machine.turns import in_turn, methods_in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, with_plain_flight
from hrsym.model.laws import Fixed
from hrsym.model.space import Line
from hrsym.model.values import non_negative
from hrsym.symbolic import fronts
from hrsym.symbols import Y


@methods_in_turn
class Front(fronts.Edge):
    """It unpacks as (position, width)."""

    _request: tuple[Gas, int, Expr]

    def scaling(self, y: Numbers, *, moment: int = 0, species: str | None = None, digits: int | None = None) -> Values:
        """The density at X = position + y·width, in the limit of many rods within a width."""
        gas, index, time = self._request
        moment = gas.checked_moment(moment, chosen := gas.select(species))

        def formula(gas: Gas, time: Expr, place: Expr) -> Expr:
            return fronts.scaling_function(gas, index, time, place, moment, chosen)

        if gas.unknowns or is_symbolic([y, time]):
            return formulas_at(gas, {"y": y}, {"t": time}, digits, formula)
        return kernel(formula(gas, time, Y), Y, digits=digits)(y)


@in_turn
def front(gas: Gas, t: Number, *, species: str) -> Front:
    r"""Where the Euler density of a beam jumps at its upper end, and how fluctuations smear that jump. With z the
    place of the beam's last point, and $\kappa_j$ the cumulants of the count below it,

    $$\text{position} = z + a\, \kappa_1, \qquad \text{width} = a \sqrt{\kappa_2}.$$

    Args:
        gas: The gas.
        t: One time.
        species: The name of the beam: a population with a `Fixed` velocity.

    Returns:
        The pair `(position, width)`, which has these two as attributes, and `.scaling`.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> from hrsym.symbols import x
        >>> beam = hr.Poisson(2 * sp.Heaviside(-x), hr.Fixed(1), name="beam")
        >>> gas = hr.Gas(beam, hr.Poisson(2 * sp.Heaviside(x), hr.Maxwell(1)), a=0.5, geometry=hr.Line(anchor=0))
        >>> print("{:.4f} {:.4f}".format(*hr.front(gas, t=40, species="beam")))
        83.3326 4.6547
    """
    (index,) = with_plain_flight(gas, "a front", "use density").select(species or "")
    beam, time = gas.populations[index], non_negative(t, "t")
    is_beam = isinstance(beam.velocity, Fixed) and not beam.velocity.depends_on_x and beam.starts
    if not is_beam or any(piece.hi.is_infinite for piece in beam.starts) or not isinstance(gas.geometry, Line):
        raise ModelError(f"{species!r} has no front: it needs one Fixed velocity and an upper end, on the Line")
    aliases = Aliases(gas, times=[time])
    edge = fronts.edge(aliases.gas, index, aliases(time))
    if gas.unknowns or is_symbolic(time):
        result = Front(*map(aliases.result, edge))
    else:
        result = Front(*(float(constant(unfolded(length), FLOAT)) for length in edge))
    result._request = gas, index, time
    return result
