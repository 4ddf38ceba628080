"""The tuned numbers of the learned model, in the units that `_scene/params.py` defines."""

from typing import NamedTuple


class SamParams(NamedTuple):
    """How one network is best asked and believed."""

    # Multiplies its logits, which are then clipped to these log odds, so that colour keeps a say.
    trust: float
    surest: float
    # With no seeds to choose by, the merit of an answer that is nowhere in doubt.
    firmness: float
    # With seeds, multiplies the merit of being large and clear of the frame.
    wholeness: float
    # Whether it answers points better when it is asked again with its first answer's box.
    refines_by_box: bool
    # The merit of an answer that is the colour model's mask, which keeps it from choosing a part.
    agreement: float


MANNERS = {"sam": SamParams(1.2, 8, 0, 0, False, 1), "sam2": SamParams(2.0, 12, 1, 1, True, 0.6)}

# ---- The network
# Pixels: two and three of the encoder's attention windows. SAM's own 1024 takes six times as long.
SHORT_SIDE, LONG_SIDE = 448, 672
# Bytes that a process takes to load and run the base checkpoint, and the bytes of that checkpoint.
MEMORY, BASE_SIZE = 3 * 2**29, 380_000_000

# ---- Seeds as points
# Pixels. A stroke that is no wider than this is a click.
DOT = 8
# Points kept of each stroke, to see whether an answer obeys it.
SAMPLES = 64
# Points in the first question. SAM was trained on a few, and many confuse it.
MOST_POINTS = 24

# ---- Choosing an answer
# An answer's merit is the IoU that SAM expects, plus what its manner adds, less this times the
# share of seeds that it disobeys.
OBEDIENCE = 2.0
# The merit of each factor of e in an answer's area, where covering the whole frame costs 1.
SIZE = 0.3
# Times that a point is added on the stroke that is most disobeyed.
ROUNDS = 8
# The logits with which another model's map is shown to it.
HINT = 2.0
# A share of the largest piece. With no prompt, a box that leaves out smaller ones is tried too.
STRAY = 0.1

# ---- The unaries
# Multiplies the unaries that another model's map gives, as it is evidence of its own.
MAP_TRUST = 0.5
# Multiplies each label's log odds among several, which are added to the colour model's.
LABEL_TRUST = 2.0
