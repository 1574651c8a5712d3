"""What a new user does first: the README's example, pictures, a report, a call with digits, and a save and load."""

import re
import tempfile
import warnings
from pathlib import Path

import matplotlib
import mpmath

import hrsym as hr
from hrsym.cli import main

matplotlib.use("Agg")
warnings.simplefilter("error", hr.AccuracyWarning)
readme, example = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8"), {}
exec(re.search(r"^```python\n(.*?)^```", readme, re.M | re.S)[1], example)
assert hr.compare(example["gas"], example["run"])

one_rod = hr.Gas(hr.Annealed(1, hr.Normal(0, 2), hr.Maxwell(1.25)), a=0.7)
found = hr.density(one_rod, 0.5, t=2, digits=40)
with mpmath.workdps(50):
    assert abs(found / mpmath.npdf(0.5, 0, 3) - 1) < 1e-40

with tempfile.TemporaryDirectory() as folder:
    hr.save(example["run"], path := Path(folder, "run.nc"))
    assert hr.load(path).identical(example["run"])
    assert hr.gas_of(hr.load(path)) == example["gas"]

    hr.plot.world_lines(example["gas"], t=3).figure.savefig(Path(folder, "lines.png"))
    hr.plot.space_time(one_rod, t=3).figure.savefig(Path(folder, "map.png"))
    hr.plot.animate(
        one_rod, hr.simulate(one_rod, range(-5, 6), t=[0, 1], samples=100, seed=1), Path(folder, "film.gif")
    )
    scenario = str(Path(folder, "gas.toml"))
    assert main(["new", scenario]) == main(["run", scenario, "--out", folder]) == 0
print("first use: passed")
