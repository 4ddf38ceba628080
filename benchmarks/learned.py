"""The mean IoU of both SAM models on whole data sets, or their time against plain SAM."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from common import Case, arguments, cases, header, row, timed
from measures import boundary_iou
from quality import require_obeyed
from transformers import SamImageProcessorPil, SamModel, SamProcessor

import segkit

MODELS = ["sam", "sam2"]
CHECKPOINT = "facebook/sam-vit-base"
# The data set, the kind of prompt, and the step between the cases that are used.
ROWS = [
    ("grabcut", "box", 1),
    ("berkeley", "box", 1),
    ("grabcut", "seeds", 1),
    ("gulshan", "seeds", 1),
    ("ecssd", "none", 3),
    ("berkeley", "coarse", 1),
    ("berkeley", "hard", 1),
]


def whole_sets(data: Path, models: list[str]) -> None:
    header("Set, prompt", *models)
    for dataset, kind, every in ROWS:
        chosen, means = list(cases(data, dataset, kind))[::every], []
        for model in models:
            masks = [segkit.segment(one.image, model=model, **one.prompt).mask for one in chosen]
            for case, mask in zip(chosen, masks, strict=True):
                require_obeyed(case, mask)
            means.append(f"{np.mean([*map(Case.iou, chosen, masks)]):.3f}")
        row(f"{dataset}, {kind} ({len(chosen)})", *means)


def plain_sam(model: Any, processor: Any, case: Case) -> np.ndarray:
    top, left, bottom, right = case.prompt["box"]
    inputs = processor(case.image, input_boxes=[[[left, top, right, bottom]]], return_tensors="pt")
    with torch.inference_mode():
        logits = model(**inputs, multimask_output=False).pred_masks
    sizes = inputs["original_sizes"], inputs["reshaped_input_sizes"]
    return processor.post_process_masks(logits, *sizes)[0][0, 0].numpy()


def against_plain_sam(data: Path, every: int) -> None:
    model, processor = SamModel.from_pretrained(CHECKPOINT), SamProcessor(SamImageProcessorPil())
    chosen = [c for name in ("grabcut", "berkeley") for c in [*cases(data, name, "box")][1::every]]
    figures: dict[str, list[tuple[float, ...]]] = {name: [] for name in ("Plain SAM", *MODELS)}
    for name in MODELS:
        segkit.segment(chosen[0].image, model=name, **chosen[0].prompt)  # Load the weights.
    for case in chosen:
        for name, kept in figures.items():
            if name in MODELS:
                (mask, _), seconds = timed(segkit.segment, case.image, model=name, **case.prompt)
            else:
                mask, seconds = timed(plain_sam, model, processor, case)
            kept.append((case.iou(mask), boundary_iou(mask, case.truth), seconds))

    header(f"With a box ({len(chosen)})", "IoU", "Boundary IoU", "Time")
    for name, kept in figures.items():
        row(name, *"{:.3f}|{:.3f}|{:.2f} s".format(*np.mean(kept, axis=0)).split("|"))


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--peer", type=int, metavar="N", help="run plain SAM on every Nth case")
    parser.add_argument("--models", nargs="+", default=MODELS)
    options = parser.parse_args()
    if options.peer:
        against_plain_sam(options.data, options.peer)
    else:
        whole_sets(options.data, options.models)
