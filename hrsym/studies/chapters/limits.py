"""The chapters on many rods: hydrodynamics, the expansions, and points at quantiles."""

import sympy as sp

from hrsym.api.densities import density
from hrsym.api.formulas import cumulants, generating_function, series
from hrsym.kernels.finish import finished
from hrsym.kernels.tidy import tidy
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.laws import Law, Maxwell, Uniform
from hrsym.model.populations import Quenched
from hrsym.studies.chapters.gases import ANNEALED, ANNEALED_FACTOR, QUENCHED, T, mu, room
from hrsym.studies.chapters.text import Chapter, Equation, equation
from hrsym.symbolic import expansions, hydrodynamics, residuals
from hrsym.symbolic.continuum import Spread
from hrsym.symbolic.templates import point
from hrsym.symbols import N, X, a, t, x

_LOCAL = {"W": "U", "j": "q_1", "g": "b"}
_FIELDS = ("X, t", "X, V, t")
_COUNT = {"delta": "xi", "sigma^2": "kappa_2"}


def _balance(balance: Expr, label: str = "", typed: bool = False) -> Equation:
    return equation(balance.lhs, balance.rhs, label, typed=typed, silent=_FIELDS, names=_LOCAL)


def _local(formula: Expr) -> Expr:
    """With the slopes written as derivatives."""
    species_density, rate = (sp.Function(name)(X, t) for name in ("f", "R"))
    slopes = {hydrodynamics.slope: species_density.diff(X), hydrodynamics.rate_slope: rate.diff(X)}
    return tidy(formula.xreplace(slopes))


def _split() -> list[Equation]:
    """Each part's equation, in the totals over the beam and the background."""
    equations, speed = [], sp.Symbol("v_0", real=True)
    for name, velocity in (("b", speed), ("f", hydrodynamics.V)):
        species_density, rate = sp.Function(name)(X, t), sp.Function("R")(velocity)
        values = {
            hydrodynamics.value: species_density,
            hydrodynamics.slope: species_density.diff(X),
            hydrodynamics.V: velocity,
        }
        values |= {hydrodynamics.rate: rate, hydrodynamics.rate_slope: sp.Derivative(rate, X)}
        carried, diffusive = (
            sp.Derivative(tidy(flux.xreplace(values)), X)
            for flux in (hydrodynamics.effective_velocity() * hydrodynamics.value, hydrodynamics.diffusive_flux())
        )
        equations.append(_balance(sp.Eq(species_density.diff(t) + carried, diffusive)))
    return equations


def hydrodynamic_limit() -> Chapter:
    species_density = sp.Function("f")(X, t)
    carried = sp.Derivative(sp.Symbol("V_eff") * species_density, X)
    return Chapter(
        "hydrodynamics",
        "Euler, the Gaussian form and Navier-Stokes",
        r"The rods are many and short: $N \to \infty$ at fixed $Na$. The source and the mean count are smooth on the "
        r"scale $a \sqrt{N}$ over which a rod's position fluctuates. A prime is a derivative in $z$.",
        [
            r"Keep only the mean $\kappa_1 = F$ of the count. Then [[map]] is a map from $z$ to $X$, and [[density]] "
            "becomes the source, divided by the stretch of that map. With $W_0 = Nw$ for annealed points,",
            equation("q^(0)", density(ANNEALED, X, t, method="euler"), "Euler", silent=()),
            equation("X", series(ANNEALED, 0).root().formula.args[0](sp.Symbol("z_star")), "Euler map"),
            "To see which equation this solves, note that a rod gains $a$ at each net crossing. So it moves at",
            equation("V_eff", tidy(hydrodynamics.effective_velocity()), "velocity", typed=True, names=_LOCAL),
            "The Euler equation of generalised hydrodynamics says that $f$ is carried at this velocity:",
            equation(species_density.diff(t) + carried, 0, "GHD", typed=True, silent=_FIELDS),
            "Put [[Euler]] into its left side, and take the time derivatives from the free motion of the points. "
            "Every term cancels:",
            equation(
                r"$\left(\partial_t f + \partial_X [V_\mathrm{eff} f]\right)_\mathrm{Euler}$",
                residuals.euler_residual(),
            ),
            r"Keep two cumulants, and the count has a Gaussian law in its distance $\xi = (X - z)/a - \kappa_1$ from "
            "the mean:",
            equation("P", expansions.edgeworth_terms(0)[0], "Gaussian", names=_COUNT),
            "The paper's Gaussian form (48) integrates the source against this law. It takes the variance from all $N$ "
            "points of [[annealed G]]:",
            equation("kappa_2", cumulants(ANNEALED_FACTOR.expr, 2)[1], "annealed variance"),
            r"The Navier-Stokes equation has $\partial_X \mathcal{N}$ on the right of [[GHD]]. We quote the flux from "
            "the paper's (23), which has it from Boldrighini and Suhov, and from Doyon and Spohn:",
            equation("Ncal", _local(hydrodynamics.diffusive_flux()), "flux", typed=True, silent=_FIELDS),
            r"Let a beam move through a background, so that the density is $b \, \delta(V - v_0) + f$. The parts with "
            r"and without the $\delta$ function balance separately. With $q_0$, $q_1$ and $R$ taken over both,",
            *_split(),
        ],
    )


def _terms(kind: str, order: int) -> list[Expr]:
    terms = sp.Add.make_args(series(kind, order).term(order))
    stretch = series(kind, 0).stretch.subs(sp.Symbol("z", real=True), sp.Function("z")(X))
    terms = sorted(terms, key=lambda term: max(d.derivative_count for d in term.atoms(sp.Derivative)))
    return [term.xreplace({stretch: sp.Function("J")(sp.Function("z")(X))}) for term in terms]


def _operators(expansion: tuple[expansions.Operator, ...], letter: str) -> list[Equation]:
    shift = sp.Symbol("Dcal")
    orders = ([shift**m * tidy(c) for m, c in operator.items()] for operator in expansion[1:])
    return [equation(f"{letter}_{k}", terms, flat=True) for k, terms in enumerate(orders, 1)]


def corrections() -> Chapter:
    bell, *higher = expansions.edgeworth_terms(2)
    ratios = [sp.expand(term / bell).subs(expansions.kappa(2), 0) for term in higher]
    cumulant_names = [expansions.kappa(3), expansions.kappa(4)]
    return Chapter(
        "expansions",
        "Expansions in 1/N and in a",
        r"The anchor is at $-\infty$, and the source and the cumulants are smooth in $z$. The first expansion holds "
        "$Na$ fixed and the second $N$. Both are asymptotic, and both fail at a front, where the third applies.",
        [
            r"Moving a rod by its length is the operator $e^{\mathcal{D}}$, with $\mathcal{D} = -a \partial_X$. So put "
            r"$s = e^{\mathcal{D}}$ in $WG$, and the sum [[density]] is",
            equation(
                "q_alpha",
                r"$\int dz \, \sum_i \frac{W_i \mathcal{D}^i}{i!} "
                r"\exp\left(\sum_j \frac{\kappa_j \mathcal{D}^j}{j!}\right) \delta(X - z)$",
                "operator",
                typed=True,
            ),
            r"At fixed $Na$, the term $a^j \kappa_j$ has the order $j - 1$ in $1/N$, and $a^i W_i$ the order $i$ "
            r"relative to $W_0$. Keep $\kappa_1$ in the $\delta$ function, and multiply out the rest. The first two "
            "orders are",
            *_operators(expansions.large_n(2), "O"),
            "The integral over $z$ divides each coefficient by $J = 1 + a F'$ and takes it at $z_*$. Then "
            r"$\mathcal{D}$ acts. For annealed points,",
            equation("q^(1)", _terms("annealed", 1), "first order"),
            "The first term shifts the mean: the observed rod is not one of its own neighbours. It is as large as the "
            "second, and the Gaussian form [[Gaussian]] omits it. The next order is",
            equation("q^(2)", _terms("annealed", 2)),
            "A Poisson point's neighbours are those of any place, so there is no such shift:",
            equation("q^(1)", _terms("poisson", 1)),
            r"Quenched points enter through the sums $\Gamma_j = \sum g^j$ and $\Lambda_j = \sum w g^j$ over their "
            "actual starts:",
            equation("q^(1)", _terms("quenched", 1), "quenched first order"),
            equation("q^(2)", _terms("quenched", 2)),
            r"At fixed $N$ and small $a$, nothing is kept in the $\delta$ function of [[operator]]. These operators "
            "then act on the free points, at $z = X$:",
            *_operators(expansions.small_a(2), "A"),
            "At a front the derivatives are not small. There the Gaussian [[Gaussian]] is kept whole, with the "
            r"cumulants of the other points, and is multiplied by the Edgeworth series $1 + E_1 + E_2 + \ldots$, where",
            *(
                equation(f"E_{k}", sp.collect(ratio, cumulant_names, sp.factor), f"E{k}", names=_COUNT)
                for k, ratio in enumerate(ratios, 1)
            ),
        ],
    )


def continuum() -> Chapter:
    G, omega, ends = generating_function(QUENCHED), sp.Function("Omega"), (sp.S.Zero, room)
    spread = Spread(N, Law(mu(x), (x, *ends), normalised=True).pieces, -sp.oo, sp.oo)
    terms = [spread.total(omega(point)), spread.correction(omega(point), 2)]
    slab = series(Gas(Quenched.from_density(N, Uniform(*ends), Maxwell(T)), a=a), 2)
    return Chapter(
        "quenched-continuum",
        "Quenched points as a continuum",
        r"The $N$ starts $x_k$ lie at the mid-quantiles of $\mu$: a share $(k + 1/2)/N$ of the law is below $x_k$. The "
        "laws do not change with $N$, that of the velocities is smooth, and $t > 0$.",
        [
            r"The logarithm of $G$ is a sum over the points. For large $N$ it is an integral, as in the paper's (54):",
            equation("G", G, "continuum G"),
            r"The mean count is $Np$, as for annealed points. The variance is the paper's (56), divided by $N$:",
            equation("kappa_2", cumulants(G, 2)[1], "quenched variance"),
            "It is smaller than [[annealed variance]] by $N$ times the variance of $g$ over the starts. What the "
            r"integral misses follows from the Euler-Maclaurin formula, which we quote. If $\mu$ is smooth and "
            "positive on $[0, L_0]$ and zero outside, it gives",
            equation(r"$\sum_k \Omega(x_k)$", [finished(term) for term in terms], "midpoint", typed=True),
            "The next term is of order $N^{-3}$. So [[quenched first order]] holds with integrals for its sums, and "
            r"the ends first show at the second order. There the correction to $\kappa_1$ moves the Euler map, and "
            "that to $W_0$ changes the source. For evenly spaced points with Maxwell velocities the latter is",
            equation(r"$W_0 - N w$", slab.brackets(2)[0]),
            r"Where $\mu$ vanishes or diverges at an end, or reaches to infinity, $\Omega$ is not smooth in the "
            "quantile. That end then adds a term beyond the first order that is no whole power of $1/N$.",
        ],
    )
