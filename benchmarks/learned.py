"""segkit with model="sam": its IoU and clicks on whole sets, or its time beside plain SAM."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from clicks import RADIUS, ious
from common import Case, arguments, cases, halves, header, row, timed
from measures import boundary_iou, next_click
from quality import require_obeyed
from transformers import SamImageProcessorPil, SamModel, SamProcessor

import segkit

CHECKPOINT = "facebook/sam-vit-base"
# Each with the step between the cases that are taken.
ROWS = [
    ("grabcut", "box", 1),
    ("berkeley", "box", 1),
    ("grabcut", "seeds", 1),
    ("gulshan", "seeds", 1),
    ("ecssd", "none", 3),
    ("berkeley", "coarse", 1),
    ("berkeley", "hard", 1),
]


def whole_sets(data: Path) -> None:
    def report(name: str, values: list[float], digits: int = 3) -> None:
        row(f"{name} ({len(values)})", f"{np.mean(values):.{digits}f}", halves(values, digits))

    header("Set, prompt", "Mean", "Even / odd cases")
    for dataset, kind, every in ROWS:
        scores = []
        for case in list(cases(data, dataset, kind))[::every]:
            mask = segkit.segment(case.image, model="sam", **case.prompt).mask
            require_obeyed(case, mask)
            scores.append(case.iou(mask))
        report(f"{dataset}, {kind}", scores)
    for dataset in ("grabcut", "berkeley"):
        runs = [ious(case, RADIUS, "sam") for case in cases(data, dataset, "none")]
        report(f"{dataset}, one click", [run[0] for run in runs])
        report(f"{dataset}, clicks to 0.9", [len(run) for run in runs], 2)


def plain_sam(model: Any, processor: Any, case: Case) -> np.ndarray:
    top, left, bottom, right = case.prompt["box"]
    inputs = processor(case.image, input_boxes=[[[left, top, right, bottom]]], return_tensors="pt")
    with torch.inference_mode():
        logits = model(**inputs, multimask_output=False).pred_masks
    sizes = inputs["original_sizes"], inputs["reshaped_input_sizes"]
    return processor.post_process_masks(logits, *sizes)[0][0, 0].numpy()


def beside_plain_sam(data: Path, every: int) -> None:
    model, processor = SamModel.from_pretrained(CHECKPOINT), SamProcessor(SamImageProcessorPil())
    chosen = [c for name in ("grabcut", "berkeley") for c in [*cases(data, name, "box")][1::every]]
    segkit.segment(chosen[0].image, model="sam", **chosen[0].prompt)  # Load the weights.
    ours, theirs, clicks = [], [], []
    for case in chosen:
        mask, seconds = timed(plain_sam, model, processor, case)
        theirs.append((case.iou(mask), boundary_iou(mask, case.truth), seconds))
        result, seconds = timed(segkit.segment, case.image, model="sam", **case.prompt)
        ours.append((case.iou(result.mask), boundary_iou(result.mask, case.truth), seconds))
        clicks.append(two_clicks(case))

    header(f"With a box ({len(chosen)})", "IoU", "Boundary IoU", "Time")
    for name, figures in (("segkit", ours), ("Plain SAM", theirs)):
        row(name, *"{:.3f}|{:.3f}|{:.2f} s".format(*np.mean(figures, axis=0)).split("|"))
    first, second = np.mean(clicks, axis=0)
    print(f"\nsegkit is {np.mean(theirs, 0)[2] / np.mean(ours, 0)[2]:.1f} times as fast.")
    print(f"A first click takes {first:.2f} s and a second {second:.2f} s: {second / first:.2f}.")


def two_clicks(case: Case) -> list[float]:
    segmenter = segkit.Segmenter(case.image, model="sam")
    seeds = np.zeros(case.truth.shape, np.uint8)
    mask, times = seeds > 0, []
    for _ in range(2):
        label, place, _ = next_click(mask, case.truth)
        seeds[place] = label
        result, seconds = timed(segmenter.segment, seeds=seeds)
        mask, times = result.mask, [*times, seconds]
    return times


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--peer", type=int, metavar="N", help="run plain SAM on every Nth case")
    options = parser.parse_args()
    if options.peer:
        beside_plain_sam(options.data, options.peer)
    else:
        whole_sets(options.data)
