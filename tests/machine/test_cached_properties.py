import threading
from concurrent.futures import ThreadPoolExecutor

from hrsym.machine.properties import cached_property


def test_a_waiting_property_blocks_no_other_instance():
    both_inside = threading.Barrier(2)

    class Waiting:
        @cached_property
        def place(self):
            return both_inside.wait(timeout=20)

    instances = [Waiting(), Waiting()]
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda one: one.place, instances)) == [0, 1]
    assert sorted(one.place for one in instances) == [0, 1]
