"""Figures 1 to 3: profiles of a cloud, a box and a quenched slab."""

import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.api.densities import density
from hrsym.api.formulas import series
from hrsym.checks.panels import Curve, Panel, compared
from hrsym.checks.report import Check, Section
from hrsym.checks.running import derived_formula, measured
from hrsym.kernels.accuracy import good_to
from hrsym.kernels.types import Array
from hrsym.model.gas import Gas
from hrsym.pictures.labels import density_label
from hrsym.studies.paper import gases
from hrsym.studies.reproduction import Reproduction

_VISIBLE = 1e-6  # of the peak: far below what the figure and its distances show


def _three_moments(
    work: Reproduction, section: Section, gas: Gas, edges: Array, times: list[float], samples: int
) -> Section:
    _, comparison = work.compared(gas, times, samples, edges, (0, 1, 2))
    fine = np.linspace(edges[0], edges[-1], 601)[1:-1] + 1e-6
    for moment, scale in ((0, 1), (1, 1), (2, 0.5)):
        panel = Panel(
            "", "$X$", density_label(moment) if moment < 2 else "energy density $q_2/2$", threshold=comparison.threshold
        )
        for colour, t in enumerate(times):
            points, _ = compared(comparison, f"t = {t}", colour, scale, species=gas.names[0], moment=moment, t=t)
            panel.curves += [
                points,
                Curve(points.label, fine, scale * density(gas, fine, t, moment=moment), "line", colour),
            ]
        section.panels.append(panel)
    section.checks.append(Check.of("exact densities against simulation", comparison))
    section.formulas = derived_formula(gas)
    return section


def figure_1(work: Reproduction) -> Section:
    gas, samples = gases.cloud(), work.samples(10**6, 2 * 10**5)
    caption = "Ten rods expand from a Gaussian cloud. The times are our choice: the paper gives none."
    section = Section("figure1", "Figure 1. A Gaussian cloud", caption, [gas], work.sampling(samples))
    _three_moments(work, section, gas, np.linspace(-30, 40, 71), [0, 5, 10], samples)
    section.formulas.append(("Its mass density:", "q_0(X, t) = " + sp.latex(density(gas, symbols.X, symbols.t))))
    return section


def figure_2(work: Reproduction) -> Section:
    gas, samples = gases.half_box(), 10**5
    caption = (
        "Eight rods start in the left half of a box. The density jumps where each rod's range ends. The times are "
        "our choice."
    )
    section = Section("figure2", "Figure 2. Rods in a box", caption, [gas], work.sampling(samples))
    return _three_moments(work, section, gas, np.linspace(0, 20, 81), [2, 10, 100], samples)


def figure_3(work: Reproduction) -> Section:
    gas, samples, times = gases.slab(), work.samples(10**5, 10**4), [20.0, 60.0]
    _, comparison = work.compared(gas, times, samples, np.linspace(-250, 2300, 151))
    caption = (
        "1600 evenly spaced rods on [0, 2049], with the exact finite sum and the paper's Gaussian form. The rod "
        "length and the times are our choice."
    )
    section = Section("figure3", "Figure 3. A quenched slab", caption, [gas], work.sampling(samples))
    section.checks.append(Check.of("exact density against simulation", comparison))
    panel = Panel("", "$X$", density_label(0), threshold=comparison.threshold)
    half = np.r_[np.arange(-180, 121, 25), 170, 250, 400, 700]
    places = np.r_[half, 2049 - half[::-1]]
    for colour, t in enumerate(times):
        panel.curves += compared(comparison, f"t = {t:g}", colour, species="quenched", moment=0, t=t)
        with good_to(_VISIBLE):
            gaussian = density(gas, places, t, method="gaussian")
        panel.curves.append(Curve(f"t = {t:g}", places, gaussian, "dotted", colour, method="Gaussian form"))
        section.checks.append(measured(f"Gaussian form, t = {t:g}", gaussian, density(gas, places, t)))
    section.panels.append(panel)
    section.formulas.append(
        (
            "To first order in 1/N, with S₂ = Σ g_<² and T₁ = Σ g·g_< over the points:",
            "f = " + sp.latex(series("quenched", 1).expr),
        )
    )
    return section
