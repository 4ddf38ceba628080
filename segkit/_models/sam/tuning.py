"""The tuned numbers of the learned model, in the units that `_scene/tuning.py` defines."""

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
# An answer's merit is the IoU that SAM expects, plus this times its IoU with the colour model's
# mask, which keeps it from choosing a part, less this times the share of seeds that it disobeys.
AGREEMENT, OBEDIENCE = 1.0, 2.0
# Times that a point is added on the stroke that is most disobeyed.
ROUNDS = 8
# A share of the largest piece. With no prompt, a box that leaves out smaller ones is tried too.
STRAY = 0.1

# ---- The unaries
# Multiplies SAM's logits, which are then clipped to these log odds, so that colour keeps a say.
TRUST, SUREST = 1.2, 8
# Multiplies the unaries that another model's map gives, as it is evidence of its own.
MAP_TRUST = 0.5
# Multiplies each label's log odds among several, which are added to the colour model's.
LABEL_TRUST = 2.0
