"""The tuned numbers of a fitted model. Lengths are in pixels of the finest axis."""

# ---- Filters
# Each blurs the one before. The widest sees the body of a cell, and DINOv2 what is larger.
SCALES = 0.7, 1.5, 3.0, 6.0, 12.0
# Pixels that are filtered at a time, besides their margin.
TILE = 2**20

# ---- Patches
# The penalty on the weights that read DINOv2's features, which have a length of 1.
RIDGE = 3.0
# So few examples are also shown mirrored.
FEW = 5
# An image that has this many times the examples' side is taken to show more, not to be finer.
MOSAIC = 2.5
# Multiplies the head's log odds, if it is asked to redraw an outline. The rest then count for less.
HEAD_SAY = 1.2

# ---- The network that reads both
HIDDEN, STEPS, BATCH, RATE, DECAY = 32, 700, 256, 0.01, 0.003
# Noise that is added to each feature, as a share of its spread, so that none is known by heart.
JITTER = 0.15
# The spread of the log of the gains at which a deep image is shown, and the IoU that this may cost
# on one example. More examples show the real spread, so it may then cost less.
GAIN, GAIN_PRICE = 0.4, 0.1
# Pixels drawn from each example. Half are shared evenly among its classes.
SAMPLES = 6000
# The log odds at which its answer is clipped.
SUREST = 8.0
MOST_CLASSES = 32

# ---- Leaving examples out
FOLDS = 3
# A network that is only tried is trained for fewer steps.
TRIAL_STEPS = 400
# Examples on which choices are tried, and the pixels of each that are kept for it.
TRIALS, TRIAL_PIXELS = 6, 2**17
# The say of the network that has the filters, beside one that has only DINOv2's scores.
BLENDS = 0.0, 0.15, 0.4, 1.0
# From strokes, a network that has only this many of the finest scales is added, with the first of
# these says that costs less than this IoU.
FINE_SCALES, FINE_SAYS, FINE_PRICE = 2, (2.5, 1.0, 0.5), 0.05
# Smoothness and region weight to try, from the least.
WEIGHTS = (0.0, 0.0), (0.1, 0.25), (0.4, 1.0), (1.0, 1.0)
# An IoU. A smoother cut is taken unless it loses this much, and a model that expects less warns.
TIE, POOR = 0.002, 0.6

# ---- One object an image
# An example has one object if a piece holds this share of it.
SINGLE = 0.95
# So many such examples set a rule. Fewer must show that it helps.
HABIT = 3
# Multiplies how far apart their objects lie, as a few show less than the whole range.
WANDER = 3.0
# A look-alike has under this share of the best piece's weight, or under this of the largest's area.
STRAY, SCRAP = 0.5, 0.15
# An image of this many times the examples' area may show more objects.
ROOMIER = 1.9

# Multiplies the unaries that another model's map gives, as it is evidence of its own.
MAP_TRUST = 0.5
