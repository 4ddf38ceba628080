"""Operations on the prompts that are drawn in an editor."""

from dataclasses import replace

import numpy as np

from ..._core import arrays
from ..._core.arrays import IN, Array, Shape, Slices
from ..._core.sparse_prompt import SparsePrompt


def seed_image(prompt: SparsePrompt) -> Array:
    seeds = prompt.marks()
    return np.zeros(prompt.shape, np.uint8) if seeds is None else seeds


def with_wider_box(prompt: SparsePrompt) -> SparsePrompt:
    """Widen the box to hold every object seed. A seed outside means that the box was too small."""
    if prompt.box is None:
        return prompt
    points, labels, _ = prompt.pixels()
    (low, high), points = arrays.ends(prompt.box), points[labels == IN]
    low, high = np.vstack([low, points]).min(axis=0), np.vstack([high, points + 1]).max(axis=0)
    return replace(prompt, box=arrays.window_between(low, high))


def downsampled(prompt: SparsePrompt, steps: Shape) -> SparsePrompt:
    """Mark each cell of `steps` pixels that contains a seed, so that no thin stroke is lost."""

    def cells_of(box: Slices | None) -> Slices | None:
        if box is None:
            return None
        low, high = arrays.ends(box)
        return arrays.window_between(low // steps, -(-high // steps))

    points, labels, order = prompt.pixels()
    seeds = np.zeros(-(-np.array(prompt.shape) // steps), labels.dtype)
    cells, cell_order = tuple((points // steps).T), np.zeros(seeds.shape, np.uint16)
    seeds[cells], cell_order[cells] = labels, order
    boxes, clicks = prompt.object_boxes, prompt.object_points
    return replace(
        SparsePrompt.from_seeds(seeds, None, cell_order),
        box=cells_of(prompt.box),
        object_boxes=boxes and tuple(map(cells_of, boxes)),
        object_points=clicks and tuple(map(tuple, np.floor_divide(clicks, steps).tolist())),
    )
