"""The audit: each result that arXiv:2407.17067 prints, against the one that hrsym derives."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from hrsym.checks.report import write_report
from hrsym.machine.files import atomic
from hrsym.model.values import whole
from hrsym.studies.paper.audit import profiles, tracer, wall
from hrsym.studies.paper.audit.verdicts import Claim, Finding, judge

_INTRODUCTION = """\
# The paper's formulas against the derived ones

`hrsym audit --out FOLDER` writes this page. Each row holds a result of arXiv:2407.17067, under its label in the
source, against the one that hrsym derives. Definitions have no row of their own.

- **agrees**: a symbolic identity, or equal to {digits} digits at generic values (a = 0.7, t = 1.3, T = 1.2, ...).
  Where one side is a collision simulation or a costly integral, the comparison is in float64.
- **approximate**: the relative error falls as the text implies. The order is measured between two sizes.
- **differs**: neither. The row gives a numeric witness, and the derived form stands below the table.

Of {total} rows, {agrees} agree, {approximate} are approximate and {differs} differ.

| label | result | verdict | evidence |
|---|---|---|---|
"""


def claims() -> Iterator[Claim]:
    for part in (profiles, tracer, wall):
        yield from part.claims()


def audit_paper(digits: int = 30) -> Iterator[Finding]:
    digits = whole(digits, "digits", 10, "digits")
    return (judge(claim, digits) for claim in claims())


def all_findings(digits: int) -> list[Finding]:
    return list(audit_paper(digits))


def markdown(findings: list[Finding], digits: int) -> str:
    counts = Counter({"agrees": 0, "approximate": 0, "differs": 0})
    counts.update(finding.verdict for finding in findings)
    text = _INTRODUCTION.format(digits=digits, total=len(findings), **counts)
    for finding in findings:
        cells = (f"`{finding.label}`", finding.what, finding.verdict, finding.evidence)
        text += "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"
    text += "\n## Where they differ\n"
    for row in (finding for finding in findings if finding.verdict == "differs"):
        text += f"\n`{row.label}`. {row.what}. Printed, then derived:\n\n$${row.printed}$$\n"
        text += f"\n$${row.right}$$\n" * (row.right is not None)
    return text


def write_audit(folder: Path, findings: list[Finding], digits: int) -> None:
    with atomic(folder / "audit.md") as draft:
        draft.write_text(markdown(findings, digits), encoding="utf-8")
    write_report(folder, "An audit of arXiv:2407.17067", [], findings, "audit.html")
