"""The tuned constants of the SAM models, in the units that `_scene/params.py` defines."""

from typing import NamedTuple


class SamParams(NamedTuple):
    """The constants that differ between SAM and SAM 2."""

    # The weight of its logits, and the value at which they are clipped so that colour matters.
    weight: float
    max_logit: float
    # The weight of a mask's stability score, which is used when there are no seeds.
    stability: float
    # The weight of being large and away from the image border, which is used with seeds.
    completeness: float
    # Whether a mask from points improves when it is predicted again from its own bounding box.
    refines_by_box: bool
    # The weight of a mask's IoU with the colour model's. This keeps SAM from choosing only a part.
    agreement: float


VARIANTS = {"sam": SamParams(1.2, 8, 0, 0, False, 1), "sam2": SamParams(2.0, 12, 1, 1, True, 0.6)}

# ---- The network
# Pixels: two and three of the encoder's attention windows. SAM's own 1024 takes six times as long.
SHORT_SIDE, LONG_SIDE = 448, 672
# The bytes that a process needs to load and run the base checkpoint, and that checkpoint's size.
MEMORY, BASE_SIZE = 3 * 2**29, 380_000_000

# ---- Seeds as points
# Pixels. A stroke that is no wider than this is a click.
CLICK_WIDTH = 8
# The points that are sampled from each stroke, to check whether a mask agrees with it.
SAMPLES = 64
# The most points in the first prompt. SAM was trained with a few, and does worse with many.
MAX_POINTS = 24

# ---- Choosing a mask
# A mask's score is SAM's predicted IoU, plus the terms in SamParams, minus this times the fraction
# of seeds that it gets wrong.
SEED_PENALTY = 2.0
# The weight of a mask's log area, relative to a penalty of 1 for covering the whole image border.
AREA_WEIGHT = 0.3
# How often a point is added on the stroke with the most errors.
ROUNDS = 8
# The magnitude of the logits with which another model's map is given to SAM as a mask prompt.
MASK_LOGIT = 2.0
# With no prompt, a second box omits the components below this fraction of the largest one.
MIN_COMPONENT = 0.1

# ---- The unaries
# The weight of the unaries from another model's map, which is independent evidence.
MAP_WEIGHT = 0.5
# The weight of each label's logits when they are added to the colour model's, for several labels.
LABEL_WEIGHT = 2.0
