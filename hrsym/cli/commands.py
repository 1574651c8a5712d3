"""The commands. Each returns whether all its checks passed."""

import multiprocessing
import os
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import resources
from typing import Any

from hrsym.errors import ModelError
from hrsym.machine.files import make_folder, write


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


def _show(section: Any) -> None:
    for check in section.checks:
        print(f"  {check}")


def _finish(sections: list[Any], page: Any) -> bool:
    passed = all(section.passed for section in sections)
    print(f"{'All checks pass' if passed else 'Some checks FAIL'}. Report: {page}")
    return passed


def _classics(options: Namespace) -> bool:
    from hrsym.checks.report import write_report
    from hrsym.studies.classics.sections import SECTIONS
    from hrsym.studies.reproduction import Reproduction

    make_folder(options.out)
    sections, start = [], time.monotonic()
    # Deriving and compiling keep to one thread, so two processes share the sections.
    with _executor(options.scheduler) as executor, multiprocessing.get_context("spawn").Pool(2) as helpers:
        work = Reproduction(options.full, options.seed, {"executor": executor} if executor else {"progress": False})
        results = [None if executor else helpers.apply_async(make, [work]) for make in SECTIONS]
        for k, (make, result) in enumerate(zip(SECTIONS, results), 1):
            sections.append(result.get() if result else make(replace(work)))
            print(f"[{k}/{len(SECTIONS)}, {time.monotonic() - start:.0f} s] {sections[-1].title}")
            _show(sections[-1])
        helpers.close()
        helpers.join()
    return _finish(sections, write_report(options.out, "Hard rods: the classics", sections, name="classics.html"))


def reproduce(options: Namespace) -> bool:
    if options.classics:
        return _classics(options)
    from hrsym.checks.report import write_report
    from hrsym.studies.paper.audit import all_findings
    from hrsym.studies.paper.figures import FIGURES
    from hrsym.studies.reproduction import Reproduction

    make_folder(options.out)
    numbers, sections, start = sorted(set(options.figure or FIGURES)), [], time.monotonic()
    # The audit and the last figure spend long in one thread, so a second process does them beside the rest.
    with _executor(options.scheduler) as executor, multiprocessing.get_context("spawn").Pool(1) as helper:
        audited = None if options.figure else helper.apply_async(all_findings, [15])
        quiet = Reproduction(options.full, options.seed, {"progress": False})
        aside = {} if options.figure or executor else {9: helper.apply_async(FIGURES[9], [quiet])}
        work = Reproduction(options.full, options.seed, {"executor": executor})
        for k, number in enumerate(numbers, 1):
            print(f"[{k}/{len(numbers)}, {time.monotonic() - start:.0f} s] Figure {number}")
            sections.append(aside[number].get() if number in aside else FIGURES[number](work))
            _show(sections[-1])
        findings = audited.get() if audited else []
        helper.close()
        helper.join()
    return _finish(sections, write_report(options.out, "Hard rods: arXiv:2407.17067 reproduced", sections, findings))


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
    for found in check_scenario(read_scenario(options.scenario), whole(options.digits, "digits", 15, "digits")):
        print(found)
        verdicts[found.verdict] += 1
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
