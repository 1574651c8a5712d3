"""The reports of `hrsym reproduce`. Deriving and compiling keep to one thread, so two processes share the sections."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from multiprocessing.pool import Pool, ThreadPool
from pathlib import Path

from hrsym.checks.report import Section, write_figure, write_report
from hrsym.machine.frames import with_room
from hrsym.machine.threads import threads_spared
from hrsym.studies.paper.audit import audit_paper
from hrsym.studies.paper.audit.verdicts import Finding
from hrsym.studies.paper.figures import FIGURES
from hrsym.studies.reproduction import Reproduction

Maker = Callable[[Reproduction], Section]
Show = Callable[[int, int, Section], None]  # gets each section when it is ready, as the k-th of so many

_AUDIT_DIGITS = 15
# The figures of one job share their simulations. In this order the two processes seldom compile the same kernel.
_JOBS = ((1,), (4,), (3,), (5,), (6, 7, 8), (2,), (9,))


def _drawn(job: Sequence[Maker], work: Reproduction, folder: Path, is_shared: bool) -> list[Section]:
    # Too many threads slow each other down. But a full run's long simulations may outlast the other process's work.
    with threads_spared(is_shared and not work.full):
        sections = [make(work.afresh()) for make in job]
    for section in sections:
        write_figure(section, folder)
    return sections


def _audited() -> list[Finding]:
    with threads_spared(1):
        return list(audit_paper(_AUDIT_DIGITS))


def _shared_out(
    jobs: Sequence[Sequence[Maker]], work: Reproduction, folder: Path, helper: Pool | None, show: Show
) -> dict[Maker, Section]:
    """This process takes the jobs from the front. The helper joins in when it is free, unless there is an executor."""
    waiting, sections = deque(jobs), dict[Maker, Section]()

    def helping() -> list[tuple[Sequence[Maker], list[Section]]]:
        if not helper or work.options.get("executor"):
            return []
        helper.apply(int)  # returns once its earlier work is done
        quiet = Reproduction(work.full, work.seed, {"progress": False})
        return [(job, helper.apply(with_room, [_drawn, job, quiet, folder, True])) for job in _emptying(waiting.pop)]

    def collect(done: Iterable[tuple[Sequence[Maker], list[Section]]]) -> None:
        for make, section in chain.from_iterable(zip(*pair) for pair in done):
            sections[make] = section
            show(len(sections), sum(map(len, jobs)), section)

    with ThreadPool(1) as thread:  # unlike an executor, it does not wait for its thread after an error
        helped = thread.apply_async(helping)
        collect((job, _drawn(job, work, folder, bool(helper))) for job in _emptying(waiting.popleft))
        collect(helped.get())
    return sections


def _emptying(take: Callable[[], Sequence[Maker]]) -> Iterator[Sequence[Maker]]:
    with suppress(IndexError):
        while True:
            yield take()


def paper_report(
    work: Reproduction, folder: Path, figures: Sequence[int], helper: Pool | None, show: Show
) -> tuple[list[Section], Path]:
    """Of these figures, or with none of all nine and the audit."""
    audited = helper.apply_async(with_room, [_audited]) if helper and not figures else None
    chosen = sorted(set(figures or FIGURES))
    made = _shared_out([[FIGURES[k] for k in job if k in chosen] for job in _JOBS], work, folder, helper, show)
    sections = [made[FIGURES[k]] for k in chosen]
    title, findings = "Hard rods: arXiv:2407.17067 reproduced", audited.get() if audited else []
    return sections, write_report(folder, title, sections, findings)


def classics_report(work: Reproduction, folder: Path, helper: Pool | None, show: Show) -> tuple[list[Section], Path]:
    from hrsym.studies.classics.sections import SECTIONS  # slow to import

    made = _shared_out([[make] for make in SECTIONS], work, folder, helper, show)
    sections = [made[make] for make in SECTIONS]
    return sections, write_report(folder, "Hard rods: the classics", sections, name="classics.html")
