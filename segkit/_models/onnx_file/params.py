"""The constants of a user's own network, in the units that `_scene/params.py` defines."""

# ---- The input
# Pixels. Free sides follow the image up to this size, in multiples of the usual total stride.
LONGEST_SIDE, STRIDE = 1024, 32
# The crop around a box leaves this fraction of the box's size on each side.
MARGIN = 0.15

# ---- The output
# A map has at least this many pixels a side, and the input's aspect ratio within this factor.
MIN_SIDE, MAX_DISTORTION = 4, 1.5
# Probabilities may be this far outside 0 to 1, after a cubic resize or in 8-bit arithmetic.
OVERSHOOT = 0.1
# Values from 0 to 1 are plainly probabilities if one of them is this near to 0 or to 1.
NEAR_END = 0.1
# Probabilities that span less than this are not stretched by `minmax`.
MIN_SPAN = 0.1
# The logit of a probability of 1.
CERTAIN = 8.0

# ---- The unaries
# The weight of the network's logits, and the value at which they are then clipped.
WEIGHT, MAX_LOGIT = 4.0, 12.0
# Their weight beside the colour model's unaries, for another model's map and for several labels.
MAP_WEIGHT, LABEL_WEIGHT = 0.2, 0.5
