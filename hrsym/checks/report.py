"""The report: one HTML page that opens offline, with each figure beside it as PNG, PDF and CSV."""

import base64
import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from hrsym.checks.comparison import Comparison
from hrsym.checks.figures import columns_for, draw
from hrsym.checks.panels import Panel
from hrsym.checks.typesetting import math_style, mathml
from hrsym.machine.files import write
from hrsym.model.gas import Gas
from hrsym.version import __version__

_DPI = 110


@dataclass(frozen=True)
class Check:
    """`passed` is None for a measurement, which cannot fail."""

    name: str
    detail: str
    passed: bool | None

    @staticmethod
    def of(name: str, comparison: Comparison, expected: bool = True) -> "Check":
        detail = str(comparison).partition(": ")[2]
        return Check(name, detail, comparison.passed == expected)

    @property
    def verdict(self) -> str:
        return "measured" if self.passed is None else "pass" if self.passed else "FAIL"

    def __str__(self) -> str:
        return f"{self.verdict:8} {self.name}: {self.detail}"


@dataclass
class Section:
    stem: str  # of its files' names
    title: str
    caption: str
    gases: list[Gas]
    sampling: str
    formulas: list[tuple[str, str]] = field(default_factory=list)  # what it is, and its LaTeX
    panels: list[Panel] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)  # its first row is the header
    picture: str = ""  # the panels as a PNG in base64, once they are drawn

    @property
    def passed(self) -> bool:
        return all(check.passed is not False for check in self.checks)

    @property
    def verdict(self) -> str:
        return "FAIL" if not self.passed else "pass" if any(check.passed for check in self.checks) else "measured"


def _as_text(cell: str) -> str:
    """Spreadsheets run a cell that starts like a formula."""
    cell = cell.replace(r"\$", "$")
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _table(panels: list[Panel]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["panel", "quantity", "case", "method", "x", "y", "error", "z"])
    for panel in panels:
        for curve in panel.curves:
            names = [_as_text(name) for name in (panel.title, panel.ylabel, curve.label, curve.method)]
            columns = [
                [""] * len(curve.x) if c is None else np.asarray(c).tolist()
                for c in (curve.x, curve.y, curve.error, curve.z)
            ]
            if panel.ticks:
                columns[0] = [_as_text(panel.ticks[place]) for place in curve.x]
            writer.writerows([*names, *row] for row in zip(*columns))
    return text.getvalue()


def write_figure(section: Section, folder: Path) -> None:
    """Write a section's three files, and give it its picture for the page."""
    figure, pictures = draw(section.panels), {"png": io.BytesIO(), "pdf": io.BytesIO()}
    for kind, picture in pictures.items():
        figure.savefig(picture, format=kind, dpi=_DPI)
        write(folder / f"{section.stem}.{kind}", picture.getvalue())
    write(folder / f"{section.stem}.csv", _table(section.panels))
    section.picture = base64.b64encode(pictures["png"].getvalue()).decode()


def write_report(
    folder: Path, title: str, sections: list[Section], audit: Sequence[Any] = (), name: str = "index.html"
) -> Path:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("hrsym.checks", "."), autoescape=True)
    environment.filters["mathml"] = mathml
    for section in sections:
        if section.panels and not section.picture:
            write_figure(section, folder)
    page = environment.get_template("report.html").render(
        title=title,
        version=__version__,
        sections=sections,
        audit=audit,
        passed=all(section.passed for section in sections),
        math_style=math_style(),
        columns_for=columns_for,
    )
    write(folder / name, page)
    return folder / name
