"""The manual agrees with the product, and the notebooks run. The pages' examples run when the site is built."""

import inspect
import re
import typing
from operator import attrgetter
from pathlib import Path

import pytest
import sympy as sp

import hrsym as hr
from hrsym.api.distributions import Distribution
from hrsym.api.formulas import Convergence
from hrsym.api.fronts import Front
from hrsym.api.tracers import TracerLaw
from hrsym.checks.comparison import Comparison
from hrsym.hydro.solution import Flow
from hrsym.io.scenario import read_scenario
from hrsym.limits import LIMITS

ROOT = Path(__file__).parents[1]
NAMES = sorted({*hr.__all__, *(f"plot.{name}" for name in hr.plot.__all__)})
RESULTS = [Distribution, TracerLaw, Front, Flow, Convergence, Comparison]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.long
def test_the_readme_shows_what_its_example_gives(capsys):
    (code,), names = blocks(ROOT / "README.md", "python"), {}
    exec(code, names)
    assert capsys.readouterr().out.startswith("pass")
    rho, a, T, t = (names[name] for name in ("rho", "a", "T", "t"))
    gap = (1 - a * rho) / rho
    leading, correction = sp.sqrt(2 * T / sp.pi) * gap * t, -(3 * sp.pi - 4) / (4 * sp.pi) * gap**2
    assert sp.simplify(names["variance"] - leading - correction) == 0
    values, run = {rho: 0.8, a: 0.7, T: 1.5, t: 8}, names["run"]
    figures = (
        leading.subs(values),
        (leading + correction).subs(values),
        run.covariance.item(),
        run.covariance_err.item(),
    )
    words = "from {:.2f} to {:.2f}, and the simulation gives {:.2f} ± {:.2f}".format(*map(float, figures))
    assert words in (ROOT / "README.md").read_text(encoding="utf-8")


def test_example_scenarios_are_valid(tmp_path):
    (tmp_path / "rods.csv").write_text("X\n1\n2.5\n4\n")
    scenarios = blocks(ROOT / "docs/scenarios.md", "toml")
    for text in scenarios:
        (tmp_path / "gas.toml").write_text(text, encoding="utf-8")
        assert read_scenario(tmp_path / "gas.toml").gas.count > 0
    assert len(scenarios) == 6


def test_the_manual_lists_every_public_name_and_limit():
    api, limits = ((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("api", "limits"))
    assert [name for name in NAMES if not re.search(rf"`{name}\b", api)] == []
    assert {name: float(size) for name, size in re.findall(r"^\| (.*?) \| ([\de]+) \|", limits, re.M)} == LIMITS


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [(one.name, one.kind, one.default) for one in found if not one.name.startswith("_")]


def test_signatures_are_as_the_manual_gives_them():
    gas = hr.Gas(hr.Tracer(0), hr.Annealed(3, hr.Uniform(0, 1), hr.Fixed(1)), a=0.7)
    results = {
        "tracer": hr.tracer(gas, 1),
        "crossings": hr.crossings(gas, 0, 1),
        "distribution": hr.distribution(gas, hr.Below(0, 1)),
        "front": hr.front(gas, 1, species="annealed"),
        "Equilibrium": hr.Equilibrium(1, hr.Fixed(1), a=0.7),
        "Series": hr.series("poisson", 0),
        "navier_stokes": Flow.__new__(Flow),
        "convergence": Convergence((), ()),
        "compare": Comparison.__new__(Comparison),
    }
    names = {"Line": hr.Line, "Ballistic": hr.Ballistic, "oo": sp.oo, "X": hr.symbols.X}
    text, seen = (ROOT / "docs/api.md").read_text(encoding="utf-8"), set()
    for calls, meaning in re.findall(r"^\| (`.*?) \| (.*) \|$", text, re.M):
        documented = [(hr, *call) for call in re.findall(r"`([\w.]+)\(([^`]*)\)`", calls)]
        result = results.get(documented[0][1]) if documented else None
        documented += [(result, *call) for call in re.findall(r"`\.(\w+)\(([^`]*)\)`", meaning)]
        for owner, name, written in documented:
            assert parameters(attrgetter(name)(owner)) == parameters(eval(f"lambda {written}: 0", names)), name
            seen.add(name)
    assert set(NAMES) - seen - {"plot"} == {"Flight", "symbols", "ModelError", "AccuracyWarning"}


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_has_each_argument_and_an_example(name):
    public = attrgetter(name)(hr)
    text = inspect.getdoc(public)
    assert ">>> import hrsym as hr" in text.partition("Example:")[2]
    if name not in ("Flight", "plot", "symbols", "ModelError", "AccuracyWarning"):
        arguments = re.findall(r"^    \**(\w+): ", "".join(re.findall(r"^Args:\n(.*?)\n\n", text, re.M | re.S)), re.M)
        assert arguments == [parameter[0] for parameter in parameters(public)]


def test_no_public_signature_holds_any():
    calls = [call for name in NAMES if callable(call := attrgetter(name)(hr))]
    calls = [call for call in calls if call not in (hr.ModelError, hr.AccuracyWarning)]
    calls += [call for result in RESULTS for name, call in vars(result).items() if callable(call) and name[0] != "_"]
    for call in calls:
        signature = inspect.signature(call)
        for hint in [signature.return_annotation, *(one.annotation for one in signature.parameters.values())]:
            assert typing.Any not in (hint, *typing.get_args(hint)), call


@pytest.mark.notebooks
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("AccuracyWarning" in output.get("text", "") for output in outputs)
