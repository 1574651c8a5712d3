import io
import sys
import threading

import pytest

from hrsym.machine import progress, threads


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "is_shown"), [(Terminal, True), (io.StringIO, False)])
def test_steps_show_in_a_terminal_alone(stream, is_shown, monkeypatch):
    import hrsym as hr

    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys, "stderr", seen := stream())
    monkeypatch.setattr(progress, "DELAY", 0)
    hr.density(hr.Gas(hr.Annealed(3, hr.Normal(0, 1), hr.Maxwell(1)), a=0.7), 1, 1)
    assert ("steps" in seen.getvalue()) == is_shown


def test_an_interrupt_stops_the_other_threads(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    started, stopped = threading.Event(), threading.Event()

    def work(number):
        if number == 0:
            started.wait()
            raise KeyboardInterrupt
        started.set()
        try:
            for _ in range(10**8):
                progress.tick()
        except KeyboardInterrupt:
            stopped.set()

    with pytest.raises(KeyboardInterrupt):
        threads.thread_map(work, [0, 1])
    assert stopped.is_set()
