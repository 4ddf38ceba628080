"""Local clustering: graph size and time against eps, and time against the hypergraph's size."""

import runpy
import statistics
from pathlib import Path

import numpy as np
from common import arguments, header, row, timed

import segkit

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "clustering.py"))


def against_eps(data: Path) -> None:
    graph, classes = EXAMPLE["read"](data / "hypergraphs" / "hyperedges-mathoverflow-answers.txt")
    tags = [members for members in classes if 200 <= len(members) <= 400][:5]
    queries = [*EXAMPLE["queries"](graph, tags)]
    header("Method", "eps", "Arcs", "Time a query", "Mean objective", "Mean F1")
    published = {"presolve": False, "certify": False}
    for options, values in ((published, (1, 0.1, 0.01)), ({}, (1, 0.1, 0.01, 0))):
        for eps in values:
            figures = []
            for members, seeds, reference in queries:
                cluster, seconds = timed(
                    segkit.local_cluster, graph, reference, seeds=seeds, eps=eps, **options
                )
                score = EXAMPLE["f1"](cluster.nodes, members)
                figures.append((cluster.graph_arcs, seconds, cluster.objective, score))
            arcs, seconds, objective, score = np.mean(figures, axis=0)
            cells = f"{arcs:,.0f}", f"{seconds:.2f} s", f"{objective:.4f}", f"{score:.2f}"
            row("published" if options else "default", eps, *cells)


def against_size() -> None:
    header("Nodes", "Time to index", "Time a query", "Growth", "Hyperedges explored")
    previous = None
    for nodes in (10**4, 10**5, 10**6):
        hyperedges, classes = EXAMPLE["planted"](nodes // EXAMPLE["CLASS_SIZE"])
        graph, indexing = timed(segkit.Hypergraph, hyperedges)
        runs = [
            timed(segkit.local_cluster, graph, reference, seeds=seeds)
            for _, seeds, reference in EXAMPLE["queries"](graph, classes[:30])
        ]
        seconds = statistics.median(time for _, time in runs)
        explored = statistics.median(cluster.explored for cluster, _ in runs)
        growth = f"{seconds / previous:.2f}x" if previous else ""
        row(
            f"{nodes:,}", f"{indexing:.2f} s", f"{seconds * 1e3:.0f} ms", growth, f"{explored:,.0f}"
        )
        previous = seconds


if __name__ == "__main__":
    against_eps(arguments(__doc__).parse_args().data)
    print()
    against_size()
