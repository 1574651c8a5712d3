"""How far hydrodynamics is from real rods after a change of trap: the table of docs/traps.md."""

import numpy as np

import hrsym as hr
from hrsym.checks.trapped import distance
from hrsym.symbols import X

TIMES, EDGES, RODS_SEEN = (1.1, 2.2, 4.4), np.linspace(-5, 5, 41), 600_000

print("| N | " + " | ".join(f"t = {t}" for t in TIMES) + " | sampling alone |")
for count in (10, 30, 100, 300, 1000):
    gas = hr.Gibbs(count, X**2 / 2, T=1, a=3 / count, flight=hr.Ballistic(X**2))
    run = hr.simulate(gas, EDGES, TIMES, samples=RODS_SEEN // count, seed=1, moments=[0]).squeeze()
    found = np.array([distance(hr.bin_average(gas, EDGES, t, method="euler"), run.sel(t=t)) for t in TIMES])
    print(
        f"| {count} | " + " | ".join(f"{share:.2%}" for share in (*found[:, 0], found[:, 1].max())) + " |", flush=True
    )
