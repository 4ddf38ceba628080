"""The tuned numbers for several labels, in the units that `_scene/params.py` defines.

A score is a log probability of one label. Numbers that are the same for one object are taken from
`params.py`.
"""

# ---- The prior from seeds: the score for each factor of e in a cue
# The chance that a walker ends on the label's seeds, which is kept this far from 0.
WALK, WALK_DOUBT = 0.9, 0.002
# The contrast crossed on the way to a seed, to which this is added, so that it is finite.
PATH, SHORTEST_PATH = 2.0, 1.0
# The same for the length as the crow flies. What is added is about one superpixel.
LENGTH, SHORTEST_LENGTH = 1.5, 0.03
# Multiplies the scores of the seeds' own colours, which are a poor sample.
SEED_COLOURS = 0.7

# ---- The rough cut
# Both are about twice those for one object, as no frame or box helps to settle the shape.
ROUGH_PRIOR, ROUGH_SMOOTHNESS = 0.2, 0.2

# ---- The unaries around it
# The score for each length of depth. Less lets a far label take the blurred rim of a cell.
PULL = 30.0

# ---- Another model's maps
# Multiplies their logs, for which they are kept this far from 0. A small class needs that trust.
TRUST, SUREST = 1.5, 0.001
# Times that histograms and beliefs alternate. A class that the map nearly lost needs three.
MAP_ROUNDS = 3
# Multiplies the logs of noisy maps, so that the rough cut takes them at their word.
NOISY_TRUST = 1 / ROUGH_PRIOR

# ---- Labels that look alike
# This many labels whose seeds are all within this colour distance are one kind of thing.
CROWD, ALIKE = 5, 10.0
# The colour distance that a pixel of distance counts for, where no wall parts two of them.
COMPACT = 0.05
# A label's cost for each pixel outside its own basin, up to this many, and its cost beyond those.
AWAY, ROAM, FAR = 10.0, 6, 1e4
