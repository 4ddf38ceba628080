"""Mean IoU and time of segkit, OpenCV's grabCut and scikit-image's random_walker."""

from pathlib import Path

import numpy as np
from common import (
    ROWS,
    UNTUNED,
    Case,
    arguments,
    cases,
    grabcut,
    halves,
    header,
    row,
    timed,
    walker,
)
from matplotlib.figure import Figure

import segkit

WORST = 6


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--sheet", type=Path, default="worst.png", help="the contact sheet")
    parser.add_argument("--no-peers", action="store_true", help="run segkit alone")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth case")
    parser.add_argument("--untuned", action="store_true", help="take the held-out sets")
    options = parser.parse_args()

    rows = UNTUNED if options.untuned else ROWS
    figure = Figure(figsize=(3 * WORST, 2.6 * len(rows)), layout="constrained")
    header(
        "Set, prompt",
        "Tuning half / other",
        "segkit",
        "grabCut",
        "random_walker",
        "Speed-up on grabCut",
        "Worst ratio",
    )
    for (dataset, kind), axes in zip(rows, figure.subplots(len(rows), WORST), strict=True):
        ours: list[tuple[float, float]] = []
        opencv, walked, worst, ratio = [], [], [], 1.0
        for case in list(cases(options.data, dataset, kind))[:: options.every]:
            result, seconds = timed(segkit.segment, case.image, **case.prompt)
            require_obeyed(case, result.mask)
            ours.append((case.iou(result.mask), seconds))
            ratio = max(ratio, result.ratio)
            worst = sorted([*worst, (ours[-1][0], case, result)], key=lambda x: x[0])[:WORST]
            if "probability" not in case.prompt and not options.no_peers:
                mask, seconds = timed(grabcut, case.image, **case.prompt)
                opencv.append((case.iou(mask), seconds))
            if kind == "seeds" and not options.no_peers:
                mask, seconds = timed(walker, case.image, **case.prompt, mode="bf", channel_axis=-1)
                walked.append((case.iou(mask), seconds))

        speed_up = f"{np.mean(opencv, 0)[1] / np.mean(ours, 0)[1]:.1f}x" if opencv else ""
        scores = [
            "{:.3f} in {:.2f} s".format(*np.mean(x, 0)) if x else "" for x in (ours, opencv, walked)
        ]
        row(
            f"{dataset}, {kind} ({len(ours)})",
            halves([iou for iou, _ in ours]),
            *scores,
            speed_up,
            f"{ratio:.4f}",
        )
        for ax, (score, case, result) in zip(axes, worst, strict=False):
            segkit.plot.overlay(result, ax=ax)
            ax.contour(case.truth == 255, [0.5], colors="lime", linewidths=0.7)
            ax.set_title(f"{dataset} {case.name}: {score:.2f}", fontsize=9)
    figure.savefig(options.sheet)
    print(f"\nThe worst cases of each row, with the truth in green, are in {options.sheet}")


def require_obeyed(case: Case, mask: np.ndarray) -> None:
    if (seeds := case.prompt.get("seeds")) is not None:
        assert (mask == (seeds == 1))[seeds > 0].all(), case.name
    if box := case.prompt.get("box"):
        assert mask[box[0] : box[2], box[1] : box[3]].sum() == mask.sum(), case.name


if __name__ == "__main__":
    main()
