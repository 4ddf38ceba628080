"""
Reproduce the paper: shared code
================================

Run the SparseCard paper's experiment, and print the results beside the published ones. This module
is used by ``smallplant.py`` and ``octopus.py``, so run one of those.
"""

import argparse
import sys
import time

import numpy as np
from matplotlib import pyplot

import segkit

EPSILONS = np.logspace(0, -12, 20)[:7]
# Veldt, Benson and Kleinberg's results: the optimum, the arcs of the exact reduction, and at each
# of EPSILONS the energy, the arcs and the seconds on their laptop.
PUBLISHED = {
    ("smallplant", 500): (
        24376.909713,
        147064784,
        [24473.9865, 24417.1415, 24391.5885, 24378.309, 24377.5235, 24377.0864, 24376.9266],
        [1911375, 2458324, 3005787, 5188982, 8870095, 15951548, 28827335],
        [4.1, 5.6, 6.7, 11.5, 24.3, 41.4, 74.3],
    ),
    ("smallplant", 200): (
        35702.546240,
        358595466,
        [35796.3193, 35785.012, 35726.9515, 35704.9479, 35703.2453, 35702.7068, 35702.6194],
        [1911054, 2457759, 3004592, 5189793, 9032832, 16876229, 31974036],
        [8.0, 6.5, 8.9, 15.6, 28.3, 60.2, 125.3],
    ),
    ("octopus", 500): (
        58687.257387,
        147109734,
        [58853.9158, 58787.0062, 58702.1341, 58692.4402, 58688.5818, 58687.5278, 58687.2951],
        [1911383, 2458500, 3006044, 5191210, 8874513, 15986010, 28860949],
        [2.3, 2.7, 3.6, 6.3, 10.3, 19.8, 45.8],
    ),
    ("octopus", 200): (
        68494.077157,
        354205276,
        [68602.2026, 68516.1321, 68496.627, 68495.9097, 68494.4024, 68494.1667, 68494.0772],
        [1911048, 2457830, 3004612, 5191125, 9047680, 16883481, 32027063],
        [2.8, 3.7, 4.2, 8.2, 20.6, 38.7, 70.2],
    ),
}


def timed(problem: segkit.Problem, **options: float) -> tuple[segkit.Solution, float]:
    start = time.perf_counter()
    return segkit.minimize(problem, **options), time.perf_counter() - start


def main(name: str) -> None:
    parser = argparse.ArgumentParser(description=f"Reproduce the paper's table for {name}.")
    parser.add_argument("--superpixels", type=int, choices=[200, 500], default=500)
    parser.add_argument("--rows", type=int, choices=range(1, 8), default=7, help="values of eps")
    arguments = parser.parse_args()
    try:
        problem = segkit.datasets.load(name, superpixels=arguments.superpixels)
        photograph = segkit.datasets.photograph(name)
    except OSError as error:
        sys.exit(str(error))
    optimum, exact_arcs, *columns = PUBLISHED[name, arguments.superpixels]

    print(f"{'':9}{'published':^29}|{'the same route, here':^38}|{'the default route':^30}")
    titles = f"{'true ratio':>11}{'sparsity':>9}{'time':>8} |"
    print(
        f"{'eps':9}{titles}{'certified':>9}{titles}{'certified':>11}{'true ratio':>11}{'time':>8}"
    )
    curves: dict[str, list[tuple[float, float, float]]] = {}
    for eps, energy, arcs, seconds in zip(EPSILONS[: arguments.rows], *columns, strict=False):
        route, route_seconds = timed(problem, eps=eps, presolve=False, certify=False)
        default, default_seconds = timed(problem, eps=eps)
        print(
            f"{eps:<9.4f}{energy / optimum:11.7f}{arcs / exact_arcs:9.3f}{seconds:7.1f}s |"
            f"{route.ratio:9.4f}{route.energy / optimum:11.7f}"
            f"{route.graph_arcs / exact_arcs:9.3f}{route_seconds:7.2f}s |"
            f"{default.ratio:11.7f}{default.energy / optimum:11.7f}{default_seconds:7.2f}s"
        )
        for label, point in {
            "published, on the authors' laptop": (eps, energy / optimum - 1, seconds),
            "the same route, here": (eps, route.energy / optimum - 1, route_seconds),
            "the default route": (eps, default.energy / optimum - 1, default_seconds),
        }.items():
            curves.setdefault(label, []).append(point)
    exact, seconds = timed(problem, eps=0)
    print(f"eps=0 gives {exact.energy:.6f} in {seconds:.2f} s; the optimum is {optimum:.6f}")

    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(16, 4.5), layout="constrained")
    for (label, points), style in zip(curves.items(), ("o-", "x--", "s-"), strict=True):
        epsilons, errors, times = np.transpose(points)
        left.plot(epsilons, errors, style, label=label)
        middle.plot(epsilons, times, style)
    left.set_yscale("symlog", linthresh=1e-7)
    left.set(xscale="log", xlabel="eps", ylabel="energy / optimum - 1", ylim=(-2e-8, 1e-2))
    middle.set(xscale="log", yscale="log", xlabel="eps", ylabel="seconds")
    left.legend()
    segkit.plot.overlay(exact, image=photograph, ax=right)
    figure.savefig(f"{name}.png")
    print(f"wrote {name}.png")
