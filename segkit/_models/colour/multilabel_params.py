"""The tuned constants of the colour model for several labels.

A score is the log probability of one label, and `_scene/params.py` defines the other units.
Constants that are shared with binary segmentation are in `params.py`.
"""

# ---- The prior from seeds: the weight of the log of each cue, and an offset that keeps it finite
# The probability that a random walk ends on the label's seeds.
WALK_WEIGHT, WALK_OFFSET = 0.9, 0.002
# The weight of the seeds' own colours. It is low because they are a poor sample.
SEED_COLOURS = 0.7

# ---- The coarse cut, and the unaries from it
# Both are about twice the binary values, because no border or box helps to decide the shape.
PRIOR_WEIGHT, CUT_SMOOTHNESS = 0.2, 0.2
# The score per unit of depth in a region. With less, a distant label takes a cell's blurred edge.
DEPTH_WEIGHT = 30.0

# ---- Another model's probability maps
# The weight of their logs, and an offset from 0. Small classes need this much weight.
MAP_WEIGHT, EPSILON = 1.5, 0.001
# How often histograms and probabilities alternate. A class that the map nearly missed needs three.
MAP_ROUNDS = 3
# The weight of the logs of noisy maps. It cancels PRIOR_WEIGHT, so the coarse cut follows them.
NOISY_WEIGHT = 1 / PRIOR_WEIGHT

# ---- Labels with similar colours
# At least this many labels form a group if their seeds are all within this colour distance.
MIN_GROUP, GROUP_DISTANCE = 5, 10.0
# The watershed's compactness, in colour distance per pixel. It decides where there is no edge.
COMPACTNESS = 0.05
# A label's cost per pixel outside its watershed basin, up to this margin, and its cost beyond it.
OUTSIDE_COST, BASIN_MARGIN, FAR_COST = 10.0, 6, 1e4
