"""The audit: each result that arXiv:2407.17067 prints, against the one that hrsym derives."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from hrsym.checks.report import write_report
from hrsym.machine.files import write
from hrsym.model.values import whole
from hrsym.studies.paper.audit import profiles, tracer, wall
from hrsym.studies.paper.audit.verdicts import Claim, Finding, judge

_INTRODUCTION = """\
# The paper's formulas against the derived ones

`hrsym audit --out FOLDER` writes this page. Each row holds a result of arXiv:2407.17067 against the one that hrsym
derives. Equations have the numbers that the LaTeX source gives them, with its labels; a journal's may differ.
Definitions have no row of their own. Where the paper is general, the derived side is the formula for
[undefined laws](formulas.md#general-laws), with the concrete ones put in afterwards.

- **agrees**: a symbolic identity, or equal to {digits} digits at generic values (a = 0.7, t = 1.3, T = 1.2, ...).
  Where one side is a collision simulation or a costly integral, the comparison is in float64.
- **approximate**: the relative error falls as the text implies. The order is measured between two sizes.
- **differs**: neither. The row gives a numeric witness, which the tests confirm by a second route, and the derived
  form stands below the table. A **misprint** is mended by a local change, and affects no conclusion. Otherwise the
  difference **changes a result**. The verdicts are computed; this distinction is our judgement.

Of {total} rows, {agrees} agree, {approximate} are approximate and {differs} differ: {misprints} of these are misprints.

| equation | label | result | verdict | evidence |
|---|---|---|---|---|
"""
_HEADINGS = {False: "Differences that change a result", True: "Misprints"}


def claims() -> Iterator[Claim]:
    for chapter in (profiles, tracer, wall):
        yield from chapter.claims()


def audit_paper(digits: int = 30) -> Iterator[Finding]:
    digits = whole(digits, "digits", 10, "digits")
    return (judge(claim, digits) for claim in claims())


def markdown(findings: list[Finding], digits: int) -> str:
    counts = Counter({"agrees": 0, "approximate": 0, "differs": 0})
    counts.update(finding.verdict for finding in findings)
    misprints = sum(finding.is_misprint for finding in findings)
    text = _INTRODUCTION.format(digits=digits, total=len(findings), misprints=misprints, **counts)
    for finding in findings:
        cells = (finding.equation, f"`{finding.label}`", finding.what, finding.judgement, finding.evidence)
        text += "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"
    for is_misprint, heading in _HEADINGS.items():
        text += f"\n## {heading}\n"
        for row in (one for one in findings if one.verdict == "differs" and one.is_misprint == is_misprint):
            text += (
                f"\n**{row.equation[0].upper() + row.equation[1:]}. {row.what}.** {row.remark} Printed, then derived:\n"
            )
            text += "".join(f"\n```math\n{side}\n```\n" for side in (row.printed, row.right) if side)
    return text


def write_audit(folder: Path, findings: list[Finding], digits: int) -> None:
    write(folder / "audit.md", markdown(findings, digits))
    write_report(folder, "An audit of arXiv:2407.17067", [], findings, "audit.html")
