"""The fluid in equilibrium: its pressure, and its structure at one time and at two."""

from typing import Any

import numpy as np
import sympy as sp
from scipy import integrate, special, stats

from hrsym.api.equilibrium import pair_correlation, pressure
from hrsym.api.spectra import spectrum
from hrsym.api.structure import structure_factor
from hrsym.checks.comparison import compare
from hrsym.checks.panels import Curve, Panel, compared
from hrsym.checks.report import Check, Section
from hrsym.kernels.accuracy import good_to
from hrsym.kernels.types import Array
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.laws import Maxwell
from hrsym.model.observables import Below
from hrsym.model.space import Ring
from hrsym.simulation.modes import simulate_modes
from hrsym.simulation.profiles import simulate
from hrsym.studies.classics.evidence import QUOTED, add_points, against, measured, same_formula, same_numbers
from hrsym.studies.reproduction import FALSE_ALARM, Reproduction

LENGTH, TEMPERATURE, DENSITY = 0.7, 1.5, 0.8
_RING = 500  # its length. The line's structure factor differs from the ring's by far less than the error bars.
_POINTS = DENSITY / (1 - LENGTH * DENSITY)
a, T, p, k = sp.symbols("a T p k", positive=True)


def fluid(density: Any = DENSITY, **options: Any) -> Equilibrium:
    return Equilibrium(density, Maxwell(TEMPERATURE), a=LENGTH, **options)


def _modes(work: Reproduction, turns: Array, times: Array, samples: int) -> tuple[Array, Array, Array, Array]:
    """The wavenumbers that fit so often on the ring, the theory, the simulation and its error. Axes: k, time."""
    waves = 2 * np.pi * turns / _RING
    seen, error = simulate_modes(fluid(geometry=Ring(_RING)), waves, times, samples, work.next_seed(), **work.options)
    with good_to(1e-9):
        return waves, structure_factor(fluid(), waves[:, None], times), seen, error


def _pressure(work: Reproduction, section: Section, samples: int) -> None:
    general = Equilibrium(p / (1 + a * p), Maxwell(T), a=a)
    same_formula(section, "Tonks' pressure, Phys. Rev. 50 (1936) 955", "P", pressure(general), p * T)
    section.panels.append(panel := Panel("Pressure", r"$a\rho$", "$P$"))
    filled, dense = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9]), np.linspace(0.02, 0.91, 40).round(6)
    passed = [-Below(0, 1, moment=1)]  # the momentum that crosses X = 0 in a unit of time
    add_points(section, panel, "", filled, measured(work, [(fluid(one / LENGTH), passed) for one in filled], samples))
    panel.curves.append(Curve("", dense, [pressure(fluid(one / LENGTH)) for one in dense], "line"))


def _neighbours(work: Reproduction, section: Section, samples: int) -> None:
    distances, edges = np.linspace(0.005, 4.905, 491), np.linspace(0, 4.9, 50)
    gaps = distances[:, None] - LENGTH * np.arange(1, 9)
    published = stats.gamma.pdf(gaps, np.arange(1, 9), scale=1 / _POINTS).sum(axis=1) / DENSITY
    derived, name = (
        pair_correlation(fluid(), distances),
        "Salsburg, Zwanzig and Kirkwood, J. Chem. Phys. 21 (1953) 1098",
    )
    same_numbers(section, f"g(r) of {name}", derived, published)
    formula = r"g(r) = \frac{1}{\rho} \sum_{1 \le n \le r/a} \frac{p^n (r - n a)^{n - 1}}{(n - 1)!} e^{-p (r - n a)}"
    section.formulas.append((f"The pair correlation of {name}:", formula))
    run = simulate(fluid().tagged, edges, 0, samples=samples, seed=work.next_seed(), moments=[0], **work.options)
    comparison = compare(fluid().tagged, run.sel(species=["background"]), false_alarm=FALSE_ALARM)
    section.panels.append(panel := Panel("Pair correlation", "$r$", "$g(r)$", threshold=comparison.threshold))
    points, _ = compared(comparison, "", 0, 1 / DENSITY, t=0, species="background", moment=0)
    panel.curves += [points, Curve("", distances, derived, "line")]
    section.checks.append(Check.of("Pair correlation: against simulation", comparison))


def statics(work: Reproduction) -> Section:
    few, many = work.samples(10**5, 5000), work.samples(10**7, 2 * 10**5)
    caption = (
        "Rods of length a at the density ρ, with p = ρ/(1 − aρ). The pressure is simulated as the momentum that "
        f"crosses a point, g(r) as the density around a tagged rod, and S(k) on a ring of length {_RING}. {QUOTED}"
    )
    section = Section("statics", "The Tonks gas", caption, [fluid()], work.sampling(many, few))
    _pressure(work, section, many // 4)
    _neighbours(work, section, many)
    published = 1 / (1 + 2 * p / k * sp.sin(k * a) + (2 * p / k * sp.sin(k * a / 2)) ** 2)
    derived = structure_factor(Equilibrium(p / (1 + a * p), Maxwell(T), a=a), k)
    same_formula(section, "S(k) of Zernike and Prins, Z. Phys. 41 (1927) 184", "S(k)", derived, published)
    waves, theory, seen, error = _modes(work, np.arange(40, 1500, 70), np.zeros(1), few)
    section.panels.append(panel := Panel("Structure factor", "$k$", "$S(k)$"))
    add_points(section, panel, "", waves, against(theory, seen, error, few))
    panel.curves.append(Curve("", dense := np.linspace(0, 19, 200), structure_factor(fluid(), dense), "line"))
    return section


def _lebowitz_percus_sykes(wave: float, time: float) -> float:
    alpha, beta = _POINTS * (1 - np.cos(wave * LENGTH)), wave + _POINTS * np.sin(wave * LENGTH)

    def term(speed: float) -> float:
        weight, slope = stats.norm.pdf(speed, 0, TEMPERATURE**0.5), special.erf(speed / (2 * TEMPERATURE) ** 0.5)
        mu = speed * slope + 2 * TEMPERATURE * weight
        return float(
            (weight + alpha * time * (1 - slope**2) / 2) * np.exp(-alpha * time * mu) * np.cos(beta * speed * time)
        )

    return float(wave**2 / (alpha**2 + beta**2) * integrate.fixed_quad(np.vectorize(term), -11, 11, n=400)[0])


def dynamics(work: Reproduction) -> Section:
    samples, times, dense = work.samples(10**5, 5000), np.linspace(0, 0.9, 10), np.linspace(0, 0.9, 46)
    caption = (
        "The structure factor in time, simulated on a ring of length "
        f"{_RING}, and its spectrum. With Maxwell velocities the spectrum has no sound peak. {QUOTED}"
    )
    section = Section("dynamics", "The dynamic structure factor", caption, [fluid()], work.sampling(samples))
    section.panels += [Panel("In time", "$t$", "$S(k, t)$"), Panel("In frequency", r"$\omega$", r"$S(k, \omega)$")]
    waves, theory, seen, error = _modes(work, np.array([100, 300, 580]), times, samples)
    for row, wave in enumerate(waves):
        comparison, omega = against(theory[row], seen[row], error[row], samples), np.linspace(0, 20, 81)
        colour = add_points(section, section.panels[0], label := f"k = {wave:.3g}", times, comparison)
        with good_to(1e-9):
            section.panels[0].curves.append(Curve(label, dense, structure_factor(fluid(), wave, dense), "line", colour))
        section.panels[1].curves.append(Curve(label, omega, spectrum(fluid(), wave, omega), "line", colour))
    name = "S(k, t) of Lebowitz, Percus and Sykes, Phys. Rev. 171 (1968) 224"
    published = [[_lebowitz_percus_sykes(wave, time) for time in times[::3]] for wave in waves]
    same_numbers(section, name, theory[:, ::3], np.array(published))
    formula = (
        r"S(k, t) = \frac{k^2}{\alpha^2 + \beta^2} \int dv \left[ h(v) + \frac{\alpha t}{2} \left(1 - \mu'(v)^2\right) "
        r"\right] e^{-\alpha \mu(v) t - i \beta v t}"
    )
    terms = "with α = p(1 − cos ka), β = k + p sin ka, the velocity law h, and μ(v) = ∫ |v − w| h(w) dw"
    section.formulas.append((f"{name}, {terms}:", formula))
    return section
