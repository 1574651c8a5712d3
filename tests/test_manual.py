"""The manual's examples and the notebooks run."""

import re
from pathlib import Path

import pytest

import hrsym as hr
from hrsym.io.scenario import read_scenario
from hrsym.limits import LIMITS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    assert names["hr"] is hr


def test_example_scenarios_are_valid(tmp_path):
    (tmp_path / "rods.csv").write_text("X\n1\n2.5\n4\n")
    scenarios = blocks(ROOT / "docs/scenarios.md", "toml")
    for text in scenarios:
        (tmp_path / "gas.toml").write_text(text, encoding="utf-8")
        assert read_scenario(tmp_path / "gas.toml").gas.count > 0
    assert len(scenarios) == 3


def test_the_manual_lists_every_public_name_and_limit():
    api, limits = ((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("api", "limits"))
    assert [name for name in hr.__all__ if not re.search(rf"`(hrsym\.)?{name}\b", api)] == []
    assert {name: float(size) for name, size in re.findall(r"^\| (.*?) \| ([\de]+) \|", limits, re.M)} == LIMITS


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
