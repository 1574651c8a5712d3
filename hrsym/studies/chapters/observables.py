"""The chapters on probes: any observable and its series, and the transfer of a charge."""

import re

import sympy as sp

from hrsym.kernels.parts import Part
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import replaced
from hrsym.model.gas import Gas
from hrsym.studies.chapters.gases import ANNEALED, POISSON, h, phi
from hrsym.studies.chapters.text import Chapter, equation
from hrsym.symbolic import transfer
from hrsym.symbolic.fluctuation_formulas import local_terms
from hrsym.symbolic.fluctuations import Charge, Expansion, Sight
from hrsym.symbolic.probes import Generating, marker
from hrsym.symbols import a, t

_LATER = t + sp.Symbol("lapse", positive=True)


def _short(part: Part) -> Expr:
    """A derivative of log G is opened. A cell becomes a symbol: K if it is a covariance, with its derivatives above."""
    if part.name.startswith(("kappa", "M_", "W_")):
        return in_cells(part.opened)
    letter, _, labels = part.name.partition("^")
    if not (probes := re.findall(r"(\d)(d*)", labels)):
        return sp.Symbol(letter)
    if len(probes) > 1:
        orders = "".join(str(len(derivatives)) for _, derivatives in probes)
        return sp.Symbol("p_12" if letter == "p" else "K" + f"^({orders})" * (orders != "00"))
    return sp.Symbol(f"{letter}_{probes[0][0]}" + "'" * (len(probes[0][1]) - 1))


def in_cells(expr: Expr) -> Expr:
    return replaced(expr, (Part,), _short)


def _terms(gas: Gas, *sights: Sight) -> list[Expr]:
    """Of orders 0 and 1. With one probe, its index is left out."""
    by_order = [
        sp.expand(in_cells(term)) for term in local_terms(gas, Expansion(sights, 1), (t, _LATER)[: len(sights)])[0]
    ]
    names = {one: sp.Symbol(one.name.replace("_1", "")) for one in sp.Tuple(*by_order).free_symbols if "_1" in one.name}
    return [term.xreplace(names) if len(sights) == 1 else term for term in by_order]


def _by_stretch(term: Expr, *names: str) -> list[Expr]:
    """Its parts, by the powers of these symbols."""
    parts: dict[Expr, Expr] = {}
    for one in sp.Add.make_args(term):
        rest, power = one.as_independent(*map(sp.Symbol, names), as_Add=False)
        parts[power] = parts.get(power, 0) + rest
    return [sp.factor(parts[power]) * power for power in sorted(parts, key=lambda p: (sp.count_ops(p), str(p)))]


def _count(times: int) -> Sight:
    return Sight((Charge(0, (0,), times),))


def _position(times: int) -> Sight:
    return Sight((Charge(1, (0,), 0),), True, times)


def any_observable() -> Chapter:
    markers = {marker(k): sp.Symbol(f"s_{k + 1}") for k in (0, 1)}
    two_probes = in_cells(Generating(ANNEALED, (t, _LATER))((0, 1))).xreplace(markers)
    variance, covariance = _terms(ANNEALED, _count(2)), _terms(ANNEALED, _count(1), _count(1))
    among_poisson, place = _terms(POISSON, _count(1), _count(1)), _terms(ANNEALED, _position(2))
    return Chapter(
        "observables",
        "Any observable, and its corrections",
        r"The anchor is at $-\infty$, and the flight is either. The series are in $1/N$ at fixed $Na$, for smooth "
        "laws. A prime is a derivative in $z$.",
        [
            "A probe is a pair $(z, t)$, and asks whether a point is below $z$ at time $t$. Each probe has a marker. "
            "With $p_{12}$ the chance to be below two probes, $N$ annealed points have",
            equation("G", two_probes, "two probes"),
            "Let $B$ be the number of rods below $X$. Rods keep their order, so $B$ is at least $j$ exactly if the "
            "count at $z = X - (j - 1)a$ is. That is also the event $X_j < X$ for the rod $j$. So the joint laws of "
            "counts and positions are sums of coefficients of [[two probes]].",
            r"For the series, write the count as $\kappa_1 + \delta n$, and expand around the Euler root. Any "
            r"function $\Omega$ of the charges below $X$ jumps where a point is, and that point's rod is moved by "
            r"$a \, \delta n$. So",
            equation(
                r"$\Omega(X)$",
                r"$\Omega(z) - a \sum_{k \ge 1} \mathcal{D}^{k - 1} "
                r"\left[ \frac{\Omega'(z) \, \delta n^k}{k! \, J} \right]$",
                "reading",
                typed=True,
            ),
            r"A property of the rod $i$ has a like form, with $-\partial_i$ for $\mathcal{D}$ and $\kappa_1'$ for "
            r"$J$, at the root of $\kappa_1 = i - 1/2$. The means of products of such sums are derivatives of $G$. A "
            "joint cumulant of $k$ steps has the order $N^{1 - k}$, which sorts the terms.",
            "Order $0$ is ballistic macroscopic fluctuation theory. For two places and two times it gives",
            equation(r"$\mathrm{Cov}(B_1, B_2)^{(0)}$", sp.factor(covariance[0]), "Euler covariance"),
            r"The two-time correlation $C$ is $\partial_X \partial_Y$ of this, with "
            r"$\partial_X = \partial_{z_1} / J_1$. Its term with both derivatives on $p_{12}$ is one point seen "
            "twice. The others are long-ranged. At one place,",
            equation(r"$\mathrm{Var}(B)^{(0)}$", sp.factor(variance[0])),
            equation(r"$\mathrm{Var}(B)^{(1)}$", _by_stretch(variance[1], "J")),
            "For Poisson points the covariance $K$ of two counts is the mean number below both probes. With "
            "$K^{(ij)}$ its derivatives in $z_1$ and $z_2$, the first correction to [[Euler covariance]], and so to "
            "$C$, comes from",
            equation(r"$\mathrm{Cov}(B_1, B_2)^{(1)}$", _by_stretch(among_poisson[1], "J_1", "J_2")),
            "The point of the rod $i$ is an order statistic. At the $z$ where $Np = i - 1/2$, its series is that of "
            "David and Johnson, Biometrika 41 (1954) 228, about another centre:",
            equation(r"$\langle X_i \rangle^{(1)}$", _by_stretch(_terms(ANNEALED, _position(1))[1], "w"), flat=True),
            equation(r"$\mathrm{Var}(X_i)^{(0)}$", sp.factor(place[0])),
            equation(r"$\mathrm{Var}(X_i)^{(1)}$", _by_stretch(place[1], "w")),
        ],
    )


def charge_transfer() -> Chapter:
    charge, names = sp.Function("c")(transfer.speed), {"lambda": "nu"}
    exponent = transfer.exponent(phi * h(transfer.speed), charge, a)
    conditions = [exponent.diff(variable) for variable in (transfer.theta, transfer.ray)]
    return Chapter(
        "transfer",
        "The transfer of a charge",
        r"The flight is ballistic, and the gas homogeneous: its points are Poisson, with the density $\varphi_0$. The "
        "anchor is at $0$, and the time is long.",
        [
            r"Let each rod carry the charge $c(V)$, and let $\Theta$ be the charge that crosses $X = 0$ to the right "
            r"by time $t$. A rod at $0$ has the count $n = -z/a$. On the ray $z = \zeta t$, $\log G$ grows like $t$, "
            "so the sum over $n$ and the coefficient of $s^n$ are both taken at a saddle point. Then "
            r"$\log \langle e^{\nu \Theta} \rangle / t$ tends to the stationary value, in $\theta$ and $\zeta$, of",
            equation("S", sorted(sp.Add.make_args(exponent), key=sp.count_ops), "transfer", names=names),
            "The two conditions are",
            *(equation("$0$", sorted(sp.Add.make_args(one), key=sp.count_ops), names=names) for one in conditions),
            r"At $\nu = 0$ they give $\theta = 0$ and $\zeta = a q_1$. The second derivative in $\nu$ is then",
            equation(
                r"$\mathrm{Var}(\Theta) / t$",
                r"$\int dV \, f \, |V_\mathrm{eff}| \left( c - a \int dU \, c f \right)^2$",
                typed=True,
            ),
            "Myers, Bhaseen, Harris and Doyon, arXiv:1812.02082, obtain this function from a flow in the states. "
            "With that flow in its commonly quoted form, the first three cumulants agree with those of [[transfer]]. "
            r"If the gas has a drift, the fourth differs: $\zeta$ then moves with $\nu$, and passes some velocities, "
            "which the flow has tilted one way and then the other. The exact cumulants, divided by $t$, tend to "
            "those of [[transfer]].",
        ],
    )
