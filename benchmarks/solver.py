"""Time the exact solve against the published method at eps = 1, on the paper's four problems."""

import itertools
import statistics

from common import header, row, timed

import segkit

ROUTES = {
    "published": {"presolve": False, "certify": False},
    "default": {},
    "exact": {"eps": 0},
}
REPEATS = 7


def solve(arrays: tuple, options: dict) -> segkit.Solution:
    return segkit.minimize(segkit.Problem.from_grid(*arrays), **options)


def main() -> None:
    header("Problem", "Published method", "Default", "Its ratio", "Exact", "Exact / published")
    ratios = []
    for name, superpixels in itertools.product(["smallplant", "octopus"], [500, 200]):
        problem = segkit.datasets.load(name, superpixels=superpixels)
        arrays = problem.unary, problem.edges, problem.regions, problem.region_weight
        # The routes are interleaved, so that a slow period of the machine affects all equally.
        runs = [
            [timed(solve, arrays, route)[1] for route in ROUTES.values()] for _ in range(REPEATS)
        ]
        published, default, exact = map(statistics.median, zip(*runs, strict=True))
        ratios.append(exact / published)
        ratio = f"{segkit.minimize(problem).ratio:.5f}"
        times = f"{published:.3f} s", f"{default:.3f} s", ratio, f"{exact:.3f} s"
        row(f"{name}-{superpixels}", *times, f"{ratios[-1]:.2f}")
    row("geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
