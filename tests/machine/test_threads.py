"""Users' threads, and executors."""

import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import hrsym as hr
from hrsym.machine import turns
from hrsym.machine.progress import stop_signal
from hrsym.machine.workers import in_order
from hrsym.symbols import X, t, x

from stored_gases import run


def cloud(width):
    return hr.Gas(hr.Annealed(1, hr.Normal(0, width), hr.Maxwell(1.3)), a=0.7)


def test_threads_get_their_own_digits_and_leave_the_precision():
    def ask(k):
        if k % 3 == 0:  # SymPy changes the precision to evaluate these
            return hr.Truncated(hr.Normal(sp.erf(k + 1), sp.gamma(sp.Rational(k + 1, 7))), 0, 9)
        if k % 3 == 1:
            return hr.density(cloud(2), 0.25, 3, digits=15)
        return hr.density(cloud(k), 0.25, 3, digits=80)

    before, interval = mp.mp.prec, sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            answers = list(pool.map(ask, range(60)))
    finally:
        sys.setswitchinterval(interval)
    assert mp.mp.prec == before
    with mp.workdps(90):
        right = [mp.npdf(0.25, 0, mp.sqrt(k**2 + 9 * mp.mpf("1.3"))) for k in range(2, 60, 3)]
        assert max(abs(answer / value - 1) for answer, value in zip(answers[2::3], right)) < 1e-80


ERF = sp.erf(1)  # SymPy changes mpmath's precision to evaluate it


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [
        lambda: hr.Gas(hr.Annealed(30, hr.Law(sp.exp(-ERF * x**4)), hr.Maxwell(ERF + x**2 / 9, ERF)), a=ERF / 9),
        lambda: hr.Gas(
            hr.Quenched([ERF, 2], hr.Maxwell(ERF)), a=ERF, geometry=hr.Box(9 * ERF), flight=hr.Brownian(ERF)
        ),
    ],
)
def test_no_thread_changes_the_precision_out_of_turn(make, monkeypatch):
    def watched(context, bits):
        is_helper = stop_signal.get() is not None
        allowed.append(turns.is_exclusive.get() or (turns.has_turn.get() and not is_helper))
        set_bits(context, bits)

    allowed, gas, edges, set_bits = [], make(), [0, 1, 2], type(mp.mp).prec.fset
    monkeypatch.setattr(type(mp.mp), "prec", type(mp.mp).prec.setter(watched))
    repr(gas), hr.density(gas, np.linspace(0, 3, 2100), 1), hr.bin_average(gas, edges, 1)
    hr.simulate(gas, edges, 1, samples=50, seed=1), hr.simulate_crossings(gas, 1, 1, samples=50, seed=1)
    assert allowed and all(allowed)


def test_a_simulation_lets_other_threads_compute():
    class Waiting(ThreadPoolExecutor):
        def submit(self, *task):
            with ThreadPoolExecutor(1) as other:
                densities.append(other.submit(hr.density, cloud(2), 0, 0, digits=20).result(60))
            return super().submit(*task)

    densities = []
    with Waiting(1) as executor:
        assert run(executor=executor).identical(run())
    assert float(densities[0]) == pytest.approx(0.5 / np.sqrt(2 * np.pi))


def test_calls_and_their_results_can_be_sent_to_processes():
    assert pickle.loads(pickle.dumps(hr.density)) is hr.density
    f = pickle.loads(pickle.dumps(hr.kernel(hr.density(cloud(2), X, t), X, t)))
    assert f(0, 0) == pytest.approx(0.5 / np.sqrt(2 * np.pi))


class Counting(ProcessPoolExecutor):
    sent = 0

    def submit(self, *task):
        self.sent += len(pickle.dumps(task))
        return super().submit(*task)


@pytest.mark.long
@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_large_gas_travels_once_to_each_worker(workers):
    gas = hr.Gas(hr.Quenched(np.arange(20_000) / 7, hr.Maxwell(1.3)), a=0.5)
    request = {"gas": gas, "edges": np.linspace(0, 1e4, 9), "t": 1, "samples": 4000, "seed": 1}  # 39 blocks
    with Counting(workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert hr.simulate(**request, executor=pool).identical(hr.simulate(**request))
    # One worker gets it just once. Of two, the one that has it may now and then take the other's parcel.
    assert 1 <= pool.sent / (9 * 20_000) < (1.2 if workers == 1 else 8)  # a float takes nine bytes


@pytest.mark.long
def test_workers_that_are_replaced_get_the_job_again():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), max_tasks_per_child=3) as pool:
        assert list(in_order(hex, range(3, 9), pool, 4)) == list(map(hex, range(3, 9)))


def test_an_error_in_a_block_ends_the_run():
    def block(number):
        return 1 / (number - 5)

    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError):
        list(in_order(block, range(10**9), pool, 4))
