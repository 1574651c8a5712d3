"""Figures 4 and 5: the tracer."""

from dataclasses import replace

import numpy as np
import sympy as sp

from hrsym.api.densities import density
from hrsym.api.tracers import tracer
from hrsym.checks.panels import Curve, Panel, compared
from hrsym.checks.report import Check, Section
from hrsym.model.gas import Gas
from hrsym.studies.paper import gases
from hrsym.studies.reproduction import Reproduction
from hrsym.symbolic import diffusion
from hrsym.symbolic.cumulants import minus, plus
from hrsym.symbolic.generating import step


def _add_law(work: Reproduction, section: Section, panel: Panel, gas: Gas, t: float, samples: int, label: str) -> None:
    _, comparison = work.compared(gas, [t], samples)
    law, colour = tracer(gas, t), len(panel.curves) // 3
    points, line = compared(comparison, label, colour, t=t)
    gaussian = Curve(label, line.x, law.gaussian(line.x), "dashed", colour, method="Gaussian limit")
    panel.curves += [replace(curve, x=law.displacement(curve.x)) for curve in (points, line, gaussian)]
    panel.threshold = comparison.threshold
    name, gap = f"{panel.title}, {label}", abs(gaussian.y - line.y).max()
    section.gases.append(gas)
    section.checks.append(Check.of(f"{name}: exact law against simulation", comparison))
    detail = (
        f"mean {law.cumulant(1):.5g}, variance {law.cumulant(2):.5g}; the Gaussian is off by "
        f"{gap / line.y.max():.2%} of the peak"
    )
    section.checks.append(Check(f"{name}: Gaussian limit", detail, None))


def figure_4(work: Reproduction) -> Section:
    few, many = work.samples(10**7, 10**6), work.samples(5 * 10**5, 10**4)
    caption = "The displacement of a tracer that starts between two Gaussian peaks of N annealed rods each."
    section = Section("figure4", "Figure 4. A tracer, annealed", caption, [], work.sampling(few, many))
    for gas, t, samples in ((gases.two_peaks(3, 10, 5), 20, few), (gases.two_peaks(8000, 300, 30), 100, many)):
        section.panels.append(panel := Panel(f"N = {gas.populations[1].count}, t = {t}", "$X$", "probability"))
        _add_law(work, section, panel, gas, t, samples, "annealed")
    section.formulas.append(
        (
            "The jumps have the generating function of the two sides' steps:",
            sp.latex(sp.Eq(sp.Symbol("G"), (step(minus, 0) * step(0, plus)) ** sp.Symbol("N"))),
        )
    )
    return section


def figure_5(work: Reproduction) -> Section:
    samples = work.samples(5 * 10**5, 10**4)
    caption = (
        "The tracer among 8000 rods a side at t = 100. The uniform density ϱ₀ = 0.8 is our choice. The insets show the "
        "Euler density at the start."
    )
    section = Section("figure5", "Figure 5. A tracer, quenched against annealed", caption, [], work.sampling(samples))
    places = np.linspace(-12_000, 12_000, 600)
    for title, make in (("uniform", gases.even_background), ("two peaks", lambda q: gases.two_peaks(8000, 300, 30, q))):
        section.panels.append(panel := Panel(title, "$X$", "probability"))
        for label in ("annealed", "quenched"):
            _add_law(work, section, panel, make(label == "quenched"), 100, samples, label)
        start = sum(density(make(False), places, 0, species=side, method="euler") for side in ("left", "right"))
        panel.aside = Curve(r"$\varrho(X, 0)$", places, start, "line", -1)
    below, v0 = sp.Function("H")(diffusion.speed), sp.Symbol("v_0")
    for kind, name in (("poisson", "a"), ("quenched", "q")):
        rate = sp.latex(diffusion.rate(below, 1 - below, v0, kind, 2))
        section.formulas.append(
            (
                f"The {kind} variance in a uniform gas, with H the velocities' distribution function:",
                rf"\Sigma_{name}^2 = a^2 \varphi_0 t \left({rate}\right)",
            )
        )
    return section
