"""One reproduction: its seed and sample counts, and the simulations that several figures share."""

from dataclasses import dataclass, field, replace
from typing import Any

from hrsym.checks.comparison import Comparison, compare
from hrsym.kernels.types import Array
from hrsym.model.gas import Gas
from hrsym.simulation.jumps import simulate_tracer
from hrsym.simulation.profiles import simulate
from hrsym.simulation.runner import Options

FALSE_ALARM = 1e-4  # for each comparison; a whole report has some twenty


@dataclass
class Reproduction:
    full: bool = False
    seed: int = 1
    options: Options = field(default_factory=Options)
    _done: dict[Any, tuple[Any, Comparison]] = field(default_factory=dict)
    _runs: int = 0

    def afresh(self) -> "Reproduction":
        """For the next section. Its seeds then do not depend on which sections came before."""
        return replace(self, _runs=0)

    def next_seed(self) -> int:
        """For runs whose samples must be independent of each other."""
        self._runs += 1
        return 1000 * self.seed + self._runs

    def samples(self, paper: int, quick: int) -> int:
        return paper if self.full else quick

    def sampling(self, *samples: int) -> str:
        return f"{' and '.join(map(str, samples))} samples, seed {self.seed}."

    def compared(
        self, gas: Gas, times: list[float], samples: int, edges: Array = None, moments: Any = (0,)
    ) -> tuple[Any, Comparison]:
        """A run of the profiles, or of the tracer if there are no edges, and its comparison with the exact theory."""
        if gas not in self._done:
            common: dict[str, Any] = {"samples": samples, "seed": self.seed, **self.options}
            run = (
                simulate_tracer(gas, times, **common)
                if edges is None
                else simulate(gas, edges, times, moments=moments, **common)
            )
            self._done[gas] = run, compare(gas, run, false_alarm=FALSE_ALARM)
        return self._done[gas]
