"""The tuned constants of fitted models. Lengths are in pixels of the finest axis."""

# The first examples, from which `fit` decides whether the labels number objects.
INSPECTED_EXAMPLES = 6

# ---- Filters
# The sigmas of the Gaussians. The widest covers the body of a cell, and DINOv2 anything larger.
SCALES = 0.7, 1.5, 3.0, 6.0, 12.0
# The pixels that are filtered at a time, without their margin.
TILE = 2**20

# ---- Patches
# The ridge penalty of the regression on DINOv2's features, which have unit length.
RIDGE = 3.0
# With at most this many examples, their mirror images are used too.
MAX_MIRRORED = 5
# An image with this many times the examples' side is assumed to be a mosaic at the same scale.
MOSAIC = 2.5
# The weight of the head's logits when it refines an outline. The other logits then count for less.
HEAD_WEIGHT = 1.2

# ---- The MLP, which takes both kinds of feature
HIDDEN, STEPS, BATCH, RATE, DECAY = 32, 700, 256, 0.01, 0.003
# Noise that is added to each feature against overfitting, as a fraction of its standard deviation.
JITTER = 0.15
# The sigma of the log of the random gain for images that are not 8-bit, and the IoU that this may
# cost with one example. More examples show the real variation, so then it may cost less.
GAIN_SIGMA, GAIN_COST = 0.4, 0.1
# The pixels sampled from each example. Half of them are divided equally among its classes.
SAMPLES = 6000
# Many examples share the number that training draws, but each keeps at least the second number.
TOTAL_SAMPLES, MIN_SAMPLES = STEPS * BATCH, 64
# The value at which logits are clipped.
MAX_LOGIT = 8.0
MAX_CLASSES = 32

# ---- Cross-validation
# The folds, and the training steps of each. The final network is trained for longer.
FOLDS, FOLD_STEPS = 3, 400
# The number of examples that are used for validation, and the pixels that are kept of each.
VALIDATION_EXAMPLES, VALIDATION_PIXELS = 6, 2**17
# The weights to try for the network with filters, against one with only DINOv2's scores.
BLENDS = 0.0, 0.15, 0.4, 1.0
# With strokes, a network on this many of the finest scales is added. It gets the first of these
# weights that costs less than this IoU.
FINE_SCALES, FINE_WEIGHTS, FINE_COST = 2, (2.5, 1.0, 0.5), 0.05
# The pairs of smoothness and region weight to try, in increasing order.
SMOOTHING = (0.0, 0.0), (0.1, 0.25), (0.4, 1.0), (1.0, 1.0)
# A smoother cut is preferred unless it loses the first IoU. Expecting under the second warns.
TIE, POOR_IOU = 0.002, 0.6

# ---- The location prior, for one object in each image
# An example has a single object if one component holds this fraction of its foreground.
SINGLE = 0.95
# With this many such examples the prior is used unless it hurts. With fewer, it must help.
ENOUGH_EXAMPLES = 3
# Multiplies the spread of their objects' positions, as a few examples underestimate it.
SPREAD = 3.0
# A component is removed below this fraction of the best one's weight, or of the largest one's area.
MIN_WEIGHT, MIN_AREA = 0.5, 0.15
# The prior is not used on an image with this many times the examples' area: it may show more.
MAX_AREA_RATIO = 1.9

# ---- Empty fields
# The sigma that separates noise from spots, and that over which the noise's strength is averaged.
NOISE_SCALES = 1.5, 12.0
# In noise, the strongest spot is at most this many times the median, which is 6.7 deviations.
MAX_SPOT = 10.0
# The median spot is at most this times the median noise. For independent pixels it is 0.2.
MAX_TEXTURE = 0.8
# The noise is at most this many times stronger in one place than in another.
MAX_NOISE_RATIO = 1.6

# The weight of the unaries from another model's map, which is independent evidence.
MAP_WEIGHT = 0.5
