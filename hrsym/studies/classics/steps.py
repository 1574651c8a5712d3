"""Two different gases that meet at X = 0."""

from typing import Any

import numpy as np
import sympy as sp
from scipy import integrate, optimize, special, stats

from hrsym.api.densities import density
from hrsym.api.formulas import cumulants, generating_function, kernel
from hrsym.checks.comparison import compare
from hrsym.checks.panels import Curve, Panel, compared
from hrsym.checks.report import Check, Section
from hrsym.kernels.types import Array, Expr
from hrsym.model.flights import Brownian
from hrsym.model.gas import Gas
from hrsym.model.laws import Fixed, Maxwell, Uniform
from hrsym.model.observables import Below
from hrsym.model.populations import Poisson, Quenched
from hrsym.model.space import Line
from hrsym.pictures.labels import density_label
from hrsym.simulation.profiles import simulate
from hrsym.studies.classics.evidence import QUOTED, add_points, measured, same_formula, same_numbers
from hrsym.studies.classics.tagged import D, t
from hrsym.studies.reproduction import FALSE_ALARM, Reproduction
from hrsym.symbols import N, x, z

left, right = sp.symbols("rho_a rho_b", positive=True)
_STEP = {left: sp.Rational(3, 2), right: sp.Rational(1, 2), D: sp.Rational(7, 10)}
_REACH = 40  # how far the evenly spaced points go
_WALL_DENSITY, _WALL_LENGTH, _HOT, _COLD, _WALL_TIME = 1.2, 0.6, 2.5, 0.4, 20


def _sides(below: Any, above: Any) -> Expr:
    return sp.Piecewise((below, x < 0), (above, True))


def annealed_step(low: Any = left, high: Any = right, diffusivity: Any = D) -> Gas:
    return Gas(Poisson(_sides(low, high), Fixed(0)), a=0, geometry=Line(0), flight=Brownian(diffusivity))


def _quenched_step(length: Any) -> Gas:
    """With a symbolic length, the points are a continuum."""
    rows = (
        Quenched.from_density(_STEP[rho] * length, Uniform(*ends), Fixed(0))
        for rho, ends in ((left, (-length, 0)), (right, (0, length)))
    )
    return Gas(*rows, a=0, geometry=Line(0), flight=Brownian(_STEP[D]))


def transferred(gas: Gas, order: int) -> list[Expr]:
    """The cumulants of the points that have crossed the anchor to the right, which is minus the count there."""
    return [(-1) ** k * one.subs(z, 0) for k, one in enumerate(cumulants(generating_function(gas, t), order), 1)]


def _quenched_published(order: int, time: float) -> float:
    chance, tilt = sp.symbols("E lambda")
    each = sp.lambdify(chance, sp.log(1 + (sp.exp(tilt) - 1) * chance).diff(tilt, order).subs(tilt, 0))
    total = integrate.quad(lambda y: each(special.erfc(y / 2) / 2), 0, 20, epsabs=1e-13)[0]
    return float((_STEP[left] + (-1) ** order * _STEP[right]) * np.sqrt(float(_STEP[D]) * time) * total)


def current(work: Reproduction) -> Section:
    samples, times, dense = work.samples(10**7, 10**5), np.array([1, 4, 9, 16]), np.linspace(0.01, 4, 40) ** 2
    caption = (
        "Brownian points, with a = 0, start with the densities ρ_a and ρ_b on the two sides of X = 0: at random, or "
        "evenly spaced. These are the cumulants of the number that cross, after Derrida and Gerschenfeld, J. Stat. "
        f"Phys. 137 (2009) 978. The annealed first and third are equal. The simulation is judged by the exact "
        f"value at each time. {QUOTED}"
    )
    gases = {"annealed": annealed_step(*_STEP.values()), "quenched": _quenched_step(_REACH)}
    section = Section("step", "The current from a step", caption, [*gases.values()], work.sampling(samples))
    forms = [(left + (-1) ** k * right) * sp.sqrt(D * t / sp.pi) for k in range(1, 5)]
    for k, (derived, form) in enumerate(zip(transferred(annealed_step(), 4), forms), 1):
        same_formula(section, f"Cumulant {k}, annealed", rf"\kappa_{k}", derived, form)
    derived = [kernel(one, N, t)(_REACH, 4) for one in transferred(_quenched_step(N), 4)]
    same_numbers(
        section, "Cumulants 1 to 4, quenched", derived, np.array([_quenched_published(k, 4) for k in range(1, 5)])
    )
    formula = (
        r"\log \langle e^{\lambda Q} \rangle = \sqrt{D t} \int_0^\infty dy \left\{ \rho_a "
        r"\log\left[1 + (e^\lambda - 1) E\right] + \rho_b \log\left[1 + (e^{-\lambda} - 1) E\right] \right\}"
    )
    section.formulas.append(("Quenched, with E = erfc(y/2)/2:", formula))
    for label, gas in gases.items():
        section.panels.append(panel := Panel(label.capitalize(), "$t$", "cumulant"))
        for k in (1, 2, 3):
            comparison = measured(work, [(gas, [-Below(0, time)] * k) for time in times.tolist()], samples)
            colour = add_points(section, panel, name := f"cumulant {k}", times, comparison)
            unit = float(forms[k - 1].subs(_STEP | {t: 1})) if label == "annealed" else _quenched_published(k, 1)
            panel.curves.append(Curve(name, dense, unit * np.sqrt(dense), "dashed", colour, method="published"))
    return section


def _doyon_spohn(ray: float) -> Array:
    """The three densities. The velocities above the one whose effective velocity is the ray come from the left."""

    def charges(speed: float) -> Array:
        free_densities = np.zeros(3)
        for temperature, way in ((_HOT, 1), (_COLD, -1)):
            law = stats.norm(0, temperature**0.5)
            tail, edge = law.sf(way * speed), way * temperature * law.pdf(speed)
            free_densities += _WALL_DENSITY * np.array([tail, edge, temperature * tail + speed * edge])
        return free_densities / (1 + _WALL_LENGTH * free_densities[0])

    def effective(speed: float) -> float:
        mass, momentum, _ = _WALL_LENGTH * charges(speed)
        return float((speed - momentum) / (1 - mass))

    return charges(optimize.brentq(lambda speed: effective(speed) - ray, -50, 50, xtol=1e-14))


def domain_wall(work: Reproduction) -> Section:
    samples, edges = work.samples(10**7, 10**5), np.linspace(-8, 10, 46) * _WALL_TIME
    caption = (
        f"A hot gas on the left meets a cold one of the same density, at t = {_WALL_TIME}. Doyon and Spohn, "
        "arXiv:1703.05971, solve the Euler equation by a contact discontinuity for each velocity. The simulation is "
        f"judged by the exact densities. {QUOTED}"
    )
    gas = Gas(Poisson(_WALL_DENSITY, Maxwell(_sides(_HOT, _COLD))), a=_WALL_LENGTH, geometry=Line(0))
    section = Section("wall", "The wall between two temperatures", caption, [gas], work.sampling(samples))
    run = simulate(gas, edges, _WALL_TIME, samples=samples, seed=work.next_seed(), **work.options)
    comparison, places = compare(gas, run, false_alarm=FALSE_ALARM), run["X"].values
    published = np.array([_doyon_spohn(place / _WALL_TIME) for place in places]).T
    euler = [density(gas, places, _WALL_TIME, moment, method="euler") for moment in range(3)]
    same_numbers(section, "The Euler densities", euler, published)
    section.checks.append(Check.of("The exact densities: against simulation", comparison))
    for moment in range(3):
        curves = compared(comparison, "", 0, t=_WALL_TIME, species=gas.names[0], moment=moment)
        curves.append(Curve("", places, published[moment], "dashed", 1, method="published"))
        section.panels.append(Panel("", "$X$", density_label(moment), curves, comparison.threshold))
    formula = (
        r"f(X, V, t) = \frac{n(V)}{1 + a \int n}, \quad n(V) = \begin{cases} p \, h_\mathrm{left}(V) & V > V_* \\ "
        r"p \, h_\mathrm{right}(V) & V < V_* \end{cases}, \quad \frac{V_* - a q_1}{1 - a q_0} = \frac{X}{t}"
    )
    section.formulas.append(("With the points' density p and the two velocity laws h:", formula))
    return section
