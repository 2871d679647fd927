"""The sizes of the standard problem that are proved in a second and in five.

Run python benchmarks/reach.py. For each p it climbs a ladder of n, with one seed, and stops before
a step that would take over five seconds at the last rate of growth.
"""

import time
import warnings

import problems

from robustglm import lms

LADDER = [20, 25, 30, 40, 50, 70, 100, 150, 200, 300, 500, 1000, 2000, 5000]
LADDER += [10_000, 20_000, 50_000, 100_000, 200_000, 500_000, 1_000_000]

warnings.simplefilter("ignore")
for size in ((20, 4), (1000, 3)):
    lms(*problems.linear(*size, 0)).fit(method="exact")
for p in range(2, 9):
    reached, previous = {1: None, 5: None}, 1.0
    for n in LADDER:
        model, start = lms(*problems.linear(n, p, 0)), time.perf_counter()
        proved = model.fit(method="exact", time_limit=6, progress=False).is_exact
        seconds = time.perf_counter() - start
        reached |= {limit: n for limit in reached if proved and seconds <= limit}
        if not proved or (seconds > 1 and seconds * seconds / previous > 5):
            break
        previous = seconds
    print(f"p = {p}: n = {reached[1]} in a second, {reached[5]} in five", flush=True)
