"""The reports of `hrsym reproduce`. Deriving and compiling keep to one thread, so two processes share the sections."""

from collections.abc import Callable, Sequence
from multiprocessing.pool import Pool
from pathlib import Path

from hrsym.checks.report import Section, write_figure, write_report
from hrsym.studies.paper.audit import all_findings
from hrsym.studies.paper.figures import FIGURES
from hrsym.studies.reproduction import Reproduction

Maker = Callable[[Reproduction], Section]
Show = Callable[[int, int, Section], None]  # gets each section when it is ready, as the k-th of so many

_AUDIT_DIGITS = 15
_FIGURES_ASIDE = (9,)  # with the audit, about half of the work. The others share simulations, or their kernels.


def _drawn(make: Maker, work: Reproduction, folder: Path) -> Section:
    section = make(work)
    write_figure(section, folder)
    return section


def _shared_out(
    makers: Sequence[Maker], aside: Sequence[Maker], work: Reproduction, folder: Path, helper: Pool | None, show: Show
) -> list[Section]:
    """The helper makes those `aside`, unless the simulations go to an executor."""
    quiet = Reproduction(work.full, work.seed, {"progress": False})
    awaited = {}
    if helper and not work.options.get("executor"):
        awaited = {make: helper.apply_async(_drawn, [make, quiet, folder]) for make in aside}
    sections = {}
    for make in sorted(makers, key=awaited.__contains__):
        sections[make] = awaited[make].get() if make in awaited else _drawn(make, work.afresh(), folder)
        show(len(sections), len(makers), sections[make])
    return [sections[make] for make in makers]


def paper_report(
    work: Reproduction, folder: Path, figures: Sequence[int], helper: Pool | None, show: Show
) -> tuple[list[Section], Path]:
    """Of these figures, or with none of all nine and the audit."""
    audited = helper.apply_async(all_findings, [_AUDIT_DIGITS]) if helper and not figures else None
    makers = [FIGURES[number] for number in sorted(set(figures or FIGURES))]
    sections = _shared_out(makers, [FIGURES[number] for number in _FIGURES_ASIDE], work, folder, helper, show)
    title, findings = "Hard rods: arXiv:2407.17067 reproduced", audited.get() if audited else []
    return sections, write_report(folder, title, sections, findings)


def classics_report(work: Reproduction, folder: Path, helper: Pool | None, show: Show) -> tuple[list[Section], Path]:
    from hrsym.studies.classics.sections import SECTIONS  # slow to import

    sections = _shared_out(SECTIONS, SECTIONS[1::2], work, folder, helper, show)
    return sections, write_report(folder, "Hard rods: the classics", sections, name="classics.html")
