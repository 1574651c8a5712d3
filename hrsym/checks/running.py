"""A scenario computed, simulated and compared."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import xarray as xr

from hrsym.api.confined import require_exact_profile
from hrsym.api.densities import bin_average
from hrsym.api.export import export
from hrsym.api.formulas import generating_function
from hrsym.checks.comparison import Comparison, compare
from hrsym.checks.observed import observables_section
from hrsym.checks.panels import Curve, panels_of
from hrsym.checks.report import Check, Section
from hrsym.checks.trapped import hydrodynamic_section
from hrsym.errors import ModelError, recorded_warnings
from hrsym.io.results import save
from hrsym.io.scenario import Scenario
from hrsym.kernels.types import Array
from hrsym.model.gas import Gas
from hrsym.model.populations import Tracer
from hrsym.model.values import exact
from hrsym.simulation.jumps import simulate_tracer
from hrsym.simulation.measurements import measure
from hrsym.simulation.profiles import simulate
from hrsym.simulation.runner import Options

_LONGEST_FORMULA = 2500  # characters of LaTeX
_MOST_POINTS = 6  # quenched ones, each of which has a factor in the formula


def derived_formula(gas: Gas) -> list[tuple[str, str]]:
    """The gas's generating function for the report, if it is short enough to read."""
    has_none = gas.is_equilibrium or gas.is_gibbs or gas.is_trapped
    if has_none or sum(len(population.points) for population in gas.populations) > _MOST_POINTS:
        return []
    latex = export(generating_function(gas), "latex")
    return [("The generating function G(s; z, t) of this gas:", latex)] * (len(latex) < _LONGEST_FORMULA)


def measured(name: str, approximate: Array, truth: Array) -> Check:
    gap = abs(approximate - truth).max()
    return Check(
        name,
        f"largest distance from the exact density {gap:.2g} ({100 * gap / abs(truth).max():.2g}% of its peak)",
        None,
    )


def _add_method(section: Section, scenario: Scenario, comparison: Comparison, method: str, style: str) -> None:
    """Draw an approximation on the mass panels, and measure it."""
    theory = comparison.theory.isel(moment=0)
    for panel, name in zip(section.panels[:: comparison.theory.sizes["moment"]], scenario.gas.names):
        for colour, t in enumerate(scenario.times):
            label = f"{method}, {name}, t = {t:g}"
            try:
                with recorded_warnings() as caught:
                    values = bin_average(
                        scenario.gas, scenario.edges, t, moment=int(theory["moment"]), species=name, method=method
                    )
            except ModelError as error:
                section.checks.append(Check(label, f"not drawn: {error}", None))
                continue
            check = measured(label, values, theory.sel(species=name, t=t).values)
            section.checks.append(Check(label, "; ".join([check.detail, *(str(w.message) for w in caught[:1])]), None))
            panel.curves.append(Curve(f"t = {t:g}", theory["X"].values, values, style, colour, method=method))


def _without_theory(gas: Gas, times: Array) -> dict[float, str]:
    """The times that have no exact profile, each with the reason."""
    reasons = {}
    for time in times.tolist():
        try:
            require_exact_profile(gas, exact(time, "t"))
        except ModelError as error:
            reasons[time] = str(error).partition(": ")[0]
    return reasons


def _exact_section(scenario: Scenario, run: xr.Dataset, sampling: str) -> Section:
    gas, comparison = scenario.gas, compare(scenario.gas, run)
    section = Section(
        "profiles", "Conserved densities", "Simulated and exact densities, averaged over each bin.", [gas], sampling
    )
    section.formulas, section.panels = derived_formula(gas), panels_of(comparison)
    section.checks.append(Check.of("exact theory against simulation", comparison))
    for k, method in enumerate(scenario.methods):
        _add_method(section, scenario, comparison, method, ("dashed", "dotted")[k % 2])
    return section


def _sampling(scenario: Scenario, run: xr.Dataset) -> str:
    text, cutoff_error = f"{scenario.samples} samples, seed {scenario.seed}.", run.attrs["cutoff_error"]
    return text + f" The cut-off of the Poisson background changes at most {cutoff_error:.0e} of them." * bool(
        cutoff_error
    )


def _own_checkpoint(options: Options, stem: str) -> Options:
    return options | {"checkpoint": options.get("checkpoint") and f"{options['checkpoint']}.{stem}"}


def _profile_sections(scenario: Scenario, folder: Path, options: Options) -> Iterator[Section]:
    gas, times = scenario.gas, np.array(scenario.times)
    run = simulate(
        gas, scenario.edges, times, samples=scenario.samples, seed=scenario.seed, moments=scenario.moments, **options
    )
    save(run, folder / "profiles.nc")
    reasons, sampling = _without_theory(gas, times), _sampling(scenario, run)
    is_known = ~np.isin(times, list(reasons))
    if is_known.any():
        known = replace(scenario, times=tuple(times[is_known].tolist()))
        yield _exact_section(known, run.isel(t=is_known), sampling)
    if reasons:
        yield hydrodynamic_section(gas, run.isel(t=~is_known), scenario.methods, next(iter(reasons.values())), sampling)


def _tracer_sections(scenario: Scenario, folder: Path, options: Options) -> Iterator[Section]:
    gas, has_law = scenario.gas, scenario.gas.is_ballistic and not scenario.gas.on_ring
    tracers = [name for name, p in zip(gas.names, gas.populations) if isinstance(p, Tracer) and has_law]
    for k, name in enumerate(tracers, 1):
        stem, settings = f"tracer{k}", _own_checkpoint(options, f"tracer{k}")
        run = simulate_tracer(
            gas, scenario.times, samples=scenario.samples, seed=scenario.seed, species=name, **settings
        )
        save(run, folder / f"{stem}.nc")
        comparison = compare(gas, run)
        section = Section(stem, f"Jumps of {name}", "The law of the net number of jumps.", [], _sampling(scenario, run))
        section.panels, section.checks = panels_of(comparison), [Check.of("exact law against simulation", comparison)]
        yield section


def run_scenario(scenario: Scenario, folder: Path, **options: Unpack[Options]) -> list[Section]:
    """The report's sections. Each simulation is saved in the folder before anything else is done with it."""
    sections: list[Section] = []
    if scenario.times:
        sections += [*_profile_sections(scenario, folder, options), *_tracer_sections(scenario, folder, options)]
    if scenario.observables:
        observables, settings = list(scenario.observables.values()), _own_checkpoint(options, "observables")
        run = measure(
            scenario.gas, observables, samples=scenario.samples, seed=scenario.seed, order=scenario.order, **settings
        )
        save(run, folder / "observables.nc")
        sections.append(observables_section(scenario, run, _sampling(scenario, run)))
    return sections
