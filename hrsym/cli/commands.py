"""The commands. Each returns whether all its checks passed."""

import os
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hrsym.errors import ModelError
from hrsym.machine.files import make_folder, write
from hrsym.machine.processes import helper_process

if TYPE_CHECKING:
    from hrsym.checks.report import Section


@contextmanager
def _executor(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask: install hrsym with the extra [dask]") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ModelError(f"no Dask scheduler answers at {address} ({error}): check the address") from None
    with client:
        yield client


def _show(section: "Section") -> None:
    widths = [max(map(len, column)) for column in zip(*section.table)]
    for title, *cells in section.table:
        print(f"  {title:{widths[0]}}", *(f"{cell:>{width}}" for cell, width in zip(cells, widths[1:])), sep="  ")
    for check in section.checks:
        print(f"  {check}")


def _finish(sections: list["Section"], page: Path) -> bool:
    passed = all(section.passed for section in sections)
    print(f"{'All checks pass' if passed else 'Some checks FAIL'}. Report: {page}")
    return passed


def reproduce(options: Namespace) -> bool:
    make_folder(options.out)
    start = time.monotonic()
    print("Deriving, simulating and comparing. A first run also compiles the kernels, and so takes longer.")

    def show(done: int, total: int, section: "Section") -> None:
        print(f"[{done}/{total}, {time.monotonic() - start:.0f} s] {section.title}")
        _show(section)

    with nullcontext() if options.figure else helper_process("hrsym.studies.reports") as helper:
        from hrsym.studies.reports import classics_report, paper_report  # while the helper imports them too
        from hrsym.studies.reproduction import Reproduction

        with _executor(options.scheduler) as executor:
            work = Reproduction(options.full, options.seed, {"executor": executor})
            if options.classics:
                return _finish(*classics_report(work, options.out, helper, show))
            return _finish(*paper_report(work, options.out, options.figure or [], helper, show))


def run(options: Namespace) -> bool:
    from hrsym.checks.report import write_report
    from hrsym.checks.running import run_scenario
    from hrsym.io.scenario import read_scenario

    scenario = read_scenario(options.scenario)
    scenario = scenario if options.seed is None else replace(scenario, seed=options.seed)
    make_folder(options.out)
    print(f"{scenario.title}: simulating {scenario.samples} samples, then the theory")
    with _executor(options.scheduler) as executor:
        sections = run_scenario(scenario, options.out, executor=executor, checkpoint=options.checkpoint)
    for section in sections:
        _show(section)
    return _finish(sections, write_report(options.out, scenario.title, sections))


def check(options: Namespace) -> bool:
    from hrsym.checks.precision import check_scenario
    from hrsym.io.scenario import read_scenario
    from hrsym.model.values import whole

    verdicts: Counter[str] = Counter()
    for outcome in check_scenario(read_scenario(options.scenario), whole(options.digits, "digits", 15, "digits")):
        print(outcome)
        verdicts[outcome.verdict] += 1
    print(f"{verdicts['pass']} checks pass, {verdicts['FAIL']} fail")
    return not verdicts["FAIL"]


def new(options: Namespace) -> bool:
    if os.path.lexists(options.path):
        raise ModelError(f"{options.path} exists already: give another name")
    write(options.path, resources.files("hrsym").joinpath("io/example.toml").read_bytes())
    print(f"Wrote {options.path}. Next: hrsym run {options.path}")
    return True


def derive(options: Namespace) -> bool:
    from hrsym.studies.derivations import write_derivations

    make_folder(folder := options.folder or options.out)
    for path in write_derivations(folder):
        print(path)
    return True


def audit(options: Namespace) -> bool:
    from hrsym.studies.paper.audit import audit_paper, write_audit

    if options.out:
        make_folder(options.out)
    findings = []
    for finding in audit_paper(options.digits):
        print(finding)
        findings.append(finding)
    print(
        ", ".join(f"{verdict}: {count}" for verdict, count in Counter(finding.verdict for finding in findings).items())
    )
    if options.out:
        write_audit(options.out, findings, options.digits)
    return True
