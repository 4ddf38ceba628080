"""
See where eps matters
=====================

Compare the graph's size and the mask's energy for several values of ``eps``. On a photograph,
``eps`` changes almost nothing. It matters with strong regions, and on a hypergraph.

To add one of the paper's problems, set ``SEGKIT_DATA`` or pass ``--download`` (3 MB).
"""

import os
import sys

import numpy as np
from skimage import data

import segkit

rng = np.random.default_rng(0)
photograph = data.chelsea()[::2, ::2]
hyperedges = [rng.choice(3000, 150, replace=False) for _ in range(100)]
problems = {
    "a photograph": segkit.segment(photograph, model="colour").problem,
    "the same, by regions": segkit.segment(
        photograph, model="colour", region_weight=3, smoothness=0.1
    ).problem,
    "a random hypergraph": segkit.Problem(
        rng.normal(size=3000),
        sets=segkit.Sets(hyperedges, penalty=segkit.penalties.sqrt, weights=1.3),
    ),
}
if "SEGKIT_DATA" in os.environ or "--download" in sys.argv:
    problems["the paper's smallplant"] = segkit.datasets.load("smallplant")

print("The largest graph that was cut, and the mask's energy divided by the minimum.")
print("'Published' is SparseCard alone, with no presolve and no search for a tight bound.\n")
print(f"{'':24}{'eps':>6}{'default':>26}{'published':>26}")
for name, problem in problems.items():
    least = segkit.minimize(problem, eps=0).energy
    for eps in (1000, 1, 0.1):
        routes = (
            segkit.minimize(problem, eps=eps, presolve=on, certify=on) for on in (True, False)
        )
        cells = (f"{found.graph_arcs:12,} arcs {found.energy / least:8.5f}" for found in routes)
        print(f"{name:24}{eps:6g}", *cells, sep="")
