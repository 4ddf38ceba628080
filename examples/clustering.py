"""
Find clusters in a hypergraph
=============================

Find each class of a hypergraph from 5% of its members, with the paper's four penalties.

Give the path of a ``hyperedges-NAME.txt``. Each line is one hyperedge: node numbers from 1,
separated by commas. Line i of ``node-labels-NAME.txt``, in the same folder, holds the classes of
node i. With no path, the script generates a hypergraph with planted classes.
"""

import argparse
import math
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import segkit
from segkit import penalties

PENALTIES = {
    "delta-linear": penalties.delta_linear(5000),
    "clique": penalties.normalized_clique,
    "x^0.9": penalties.power(0.9),
    "sqrt": penalties.sqrt,
}
CLASS_SIZE = 100


def read(path: Path) -> tuple[segkit.Hypergraph, list[np.ndarray]]:
    if "hyperedges" not in path.name:
        raise ValueError(f"{path} should be a file named hyperedges-NAME.txt")
    graph = segkit.Hypergraph([node - 1 for node in line] for line in numbers(path))
    classes = defaultdict(list)
    labels = numbers(path.with_name(path.name.replace("hyperedges", "node-labels", 1)))
    for node, line in zip(range(len(graph.degrees)), labels, strict=False):
        for label in line:
            classes[label].append(node)
    return graph, [np.array(classes[label]) for label in sorted(classes)]


def numbers(path: Path) -> Iterator[list[int]]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, start=1):
            words = line.replace(",", " ").split()
            if not all(word.isdecimal() and int(word) > 0 for word in words):
                raise ValueError(f"{path}, line {number}: expected numbers from 1, in UTF-8")
            yield [*map(int, words)]


def planted(count: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Make hyperedges of six nodes, each from a random class with probability 0.1."""
    rng, nodes = np.random.default_rng(0), count * CLASS_SIZE
    shape = (2 * nodes, 6)
    hyperedges = rng.integers(count, size=(shape[0], 1)) * CLASS_SIZE
    hyperedges = hyperedges + rng.integers(CLASS_SIZE, size=shape)
    hyperedges = np.where(rng.random(shape) < 0.1, rng.integers(nodes, size=shape), hyperedges)
    return hyperedges, list(np.arange(nodes).reshape(count, CLASS_SIZE))


def queries(graph: segkit.Hypergraph, classes: list[np.ndarray]) -> Iterator[tuple]:
    """Yield each class, its seeds, and the seeds grown by twice the class's size."""
    rng = np.random.default_rng(0)
    for members in classes:
        seeds = rng.choice(members, math.ceil(0.05 * len(members)), replace=False)
        yield members, seeds, graph.grow(seeds, 2 * len(members))


def f1(found: np.ndarray, members: np.ndarray) -> float:
    return 2 * len(np.intersect1d(found, members)) / (len(found) + len(members))


def main() -> None:
    parser = argparse.ArgumentParser(description="Find each class of a hypergraph.")
    parser.add_argument("path", type=Path, nargs="?")
    parser.add_argument("--classes", type=int, default=10, help="how many, largest first")
    arguments = parser.parse_args()
    if arguments.path:
        graph, classes = read(arguments.path)
    else:
        hyperedges, classes = planted(30)
        graph = segkit.Hypergraph(hyperedges)
    tasks = [*queries(graph, sorted(classes, key=len, reverse=True)[: arguments.classes])]

    print(f"{graph}, {len(tasks)} classes")
    print(f"{'penalty':14}{'eps':>4}{'mean F1':>9}{'time':>9}")
    print(f"{'reference set':18}{np.mean([f1(grown, true) for true, _, grown in tasks]):9.2f}")
    for name, penalty in PENALTIES.items():
        for eps in (1, 0.1):
            start, scores = time.perf_counter(), []
            for members, seeds, grown in tasks:
                cluster = segkit.local_cluster(graph, grown, seeds=seeds, penalty=penalty, eps=eps)
                scores.append(f1(cluster.nodes, members))
            print(f"{name:14}{eps:4}{np.mean(scores):9.2f}{time.perf_counter() - start:7.2f} s")


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError) as error:
        sys.exit(str(error))
