"""Cross the zoo with every call, and hold each result against another route to it.

usage: python tests/sweep/sweep.py [--seed SEED] [--checks N] [--turns N] [--case N ...] [--call TEXT] [--verbose]

A check ends in one of these ways. The last four are faults.
  agreed    within the promised accuracy
  refused   a ModelError, for a request that the manual lists as not covered
  warned    an AccuracyWarning. If it states an error, that was a true bound.
  wrong     the two routes differ, in silence or by more than was stated
  uneven    one frame has a result, and another is refused
  crashed   any other exception
  hung      no answer within the time limit
"""

import argparse
import multiprocessing
import re
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import flint
import mpmath as mp
import numpy as np
import sympy as sp

import hrsym as hr

import even
from calls import CALLS
from zoo import Frame, cases

SEED, TIME_LIMIT = 2407, 120
FAULTS = ("wrong", "uneven", "crashed", "hung")
OPTIONS = {"digits": {"digits": 18}, "formula": {"formula": True}, "certified": {"digits": 14, "certified": True}}


class Hung(BaseException):
    pass


class Answer(NamedTuple):
    ending: str  # "agreed" if it has values
    values: list = None
    stated_error: float = 0.0
    note: str = ""


class Outcome(NamedTuple):
    ending: str
    label: str
    seconds: float


def _stop(*arguments):
    raise Hung


@contextmanager
def time_limit():
    if not hasattr(signal, "alarm"):  # Windows
        yield
        return
    before = signal.signal(signal.SIGALRM, _stop)
    signal.alarm(TIME_LIMIT)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)


def _number(value):
    if isinstance(value, flint.arb):
        return mp.mpf(value.mid().str(30, radius=False))
    return mp.mpmathify(value)


def ask(call, case, frame, **options):
    try:
        with time_limit(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            values, unit = call.ask(case, frame, **options)
    except hr.ModelError as error:
        return Answer("refused", note=str(error))
    except AssertionError as error:
        return Answer("wrong", note=str(error))
    except (Hung, Exception) as error:
        own = [f for f in traceback.extract_tb(error.__traceback__) if "hrsym" in f.filename][::-1]
        where = " < ".join(
            f"{Path(f.filename).name}:{f.lineno}" for f in (own[::3] if isinstance(error, Hung) else own[:4])
        )
        return Answer("hung" if isinstance(error, Hung) else "crashed", note=f"{error!r:.100} at {where}")
    if others := [warning for warning in caught if warning.category is not hr.AccuracyWarning]:
        return Answer("crashed", note=f"{others[0].message!r} at {others[0].filename}:{others[0].lineno}")
    unit, text = mp.mpf(sp.N(unit, 30)), " ".join(str(warning.message) for warning in caught)
    stated = max(map(float, re.findall(r"good only to ([-+.e\d]*\d)", text)), default=0.0)
    return Answer(
        "warned" if caught else "agreed",
        [_number(value) / unit for value in np.ravel(values)],
        stated / abs(unit),
        text,
    )


def judge(call, first, second, check):
    for answer in (first, second):
        if answer.ending in FAULTS:
            return answer.ending, answer.note
    if "refused" in (first.ending, second.ending):
        is_uneven = first.ending != second.ending and check not in (*OPTIONS, "split")
        return "uneven" if is_uneven else "refused", first.note + second.note
    peak = max(map(abs, first.values)) * call.of_peak
    for one, other in zip(first.values, second.values):
        allowed = call.tolerance * max(abs(one), peak) + first.stated_error + second.stated_error + 1e-260
        if not (one == other or abs(one - other) <= allowed):
            return "wrong", f"{mp.nstr(one, 16)} against {mp.nstr(other, 16)} {first.note} {second.note}"
    return ("warned", first.note or second.note) if "warned" in (first.ending, second.ending) else ("agreed", "")


def outcomes(case, calls, checks, rng):
    """For each call that applies, so many of its checks, drawn at random."""
    frames = case.frames()
    for call in (call for call in calls if call.applies(case)):
        offered = [check for check in call.checks if check in OPTIONS or check in frames]
        start, plain = time.perf_counter(), None
        with mp.workdps(30):
            for check in rng.permutation(offered)[:checks].tolist():
                plain = plain or ask(call, case, Frame())
                other = (
                    plain
                    if plain.ending in FAULTS
                    else ask(call, case, frames.get(check, Frame()), **OPTIONS.get(check, {}))
                )
                ending, note = judge(call, plain, other, check)
                gas = f"{case.start} + {case.velocity}, {case.setting}, N = {case.count}"
                label = f"{gas}: {call.name}, {check}: {note:.400}"
                yield Outcome(ending, label, time.perf_counter() - start)
                start = time.perf_counter()
                if plain.ending in FAULTS:
                    break


def calls_for(case):
    return even.CALLS if isinstance(case, even.Even) else even.RING_CALLS if case.setting == "ring" else CALLS


def _run_case(job):
    arguments, number, case = job
    calls, found = [call for call in calls_for(case) if re.search(arguments.call, call.name)], []
    if not arguments.call:  # the gases take turns
        calls = np.random.default_rng([arguments.seed, number // arguments.turns]).permutation(calls)
        calls = calls[number % arguments.turns :: arguments.turns]
    for outcome in outcomes(case, calls, arguments.checks, np.random.default_rng([arguments.seed, number])):
        if outcome.ending in FAULTS or (arguments.verbose and (outcome.ending != "agreed" or outcome.seconds > 10)):
            print(f"{outcome.ending} [case {number}, {outcome.seconds:.0f} s] {outcome.label}", flush=True)
        found.append(outcome.ending)
    return found


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--checks", type=int, default=1, help="for each gas and call")
    parser.add_argument("--turns", type=int, default=3, help="gases that share the calls; with 1 each takes them all")
    parser.add_argument("--case", type=int, nargs="*")
    parser.add_argument("--call", default="")
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    zoo = enumerate([*cases(rng := np.random.default_rng(arguments.seed)), *even.cases(rng)])
    jobs = [(arguments, number, case) for number, case in zoo if not arguments.case or number in arguments.case]
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
        counts = Counter(ending for endings in pool.imap_unordered(_run_case, jobs) for ending in endings)
    faults = sum(counts[ending] for ending in FAULTS)
    print(", ".join(f"{counts[ending]} {ending}" for ending in ("agreed", "refused", "warned", *FAULTS)))
    print(f"sweep: {counts.total() - faults} passed, {faults} failed")
    return bool(faults or counts["agreed"] < 0.7 * counts.total())


if __name__ == "__main__":
    sys.exit(main())
