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
# Values that are all positive may be logits only if none is above this.
LARGEST_LOGIT = 50.0
# Probabilities that span less than this are not stretched by `minmax`.
MIN_SPAN = 0.1
# The logit of a probability of 1.
CERTAIN = 8.0

# ---- The unaries
# The weight of the network's logits, and the value at which they are then clipped.
WEIGHT, MAX_LOGIT = 4.0, 12.0
# Their weight beside the colour model's unaries, for another model's map and for several labels.
MAP_WEIGHT, LABEL_WEIGHT = 0.2, 1.0
# With several labels, the colour model's costs grow only as a logarithm above this.
LABEL_SCALE = 4.0

# ---- The part that a seed corrects. A seed's depth is its distance from the map's outline.
# In sides of the object: a seed reaches this far, plus this many times its depth up to MAX_DEPTH.
REACH, REACH_PER_DEPTH, MAX_DEPTH = 0.07, 1.25, 0.18
# A length. A smaller object counts as this large, because most of it may have been missed.
MIN_OBJECT = 0.2
# At this colour distance from the seed's colours, or more, a path counts twice.
UNLIKE_COLOUR = 30.0
# A cell at the seed gains this by changing. Any cell loses the second, and a certain one the third.
SEED_GAIN, CHANGE_COST, CERTAIN_COST = 3.0, 0.05, 0.3
# As in `_scene/params.py`, for the new outline.
SMOOTHNESS, EDGE_SHARPNESS, EDGE_FLOOR = 0.25, 0.6, 0.03
# A part that is smaller than MIN_PART times the squared depth is cut again, with the next factor.
MIN_PART, SMOOTHNESS_FACTORS = 0.4, (1, 0.4, 0.16)
# Cells stay if they are this many times deeper than the seed, plus this length. So a click at the
# rim of an object does not remove all of it.
CORE_PER_DEPTH, CORE = 4.0, 0.01
# A blob or a hole changes as a whole if it is below this fraction of the largest one.
SMALL_COMPONENT = 0.4
# The number of strokes that are followed one by one, and of colours that are taken from each.
MAX_STROKES, STROKE_COLOURS = 16, 32
