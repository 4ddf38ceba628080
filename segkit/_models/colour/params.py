"""The tuned constants of the colour model, in the units that `_scene/params.py` defines.

A *length* is a fraction of the image's side, and an *area* is a fraction of the image. A *cell* is
a pixel of the downsampled image on which the superpixels are found.
"""

from typing import NamedTuple


class SaliencyWeights(NamedTuple):
    """The logits that one unit of each saliency cue adds. See `priors.from_saliency`."""

    enclosure: float
    geodesic: float
    colour: float
    centre: float
    bias: float


# ---- The palette
# Enough colours to tell similar ones apart, and few enough that one stroke fills a histogram.
PALETTE_SIZE = 128
# The sample size and the iterations of k-means. Histograms do not need an exact palette.
PALETTE_SAMPLES, PALETTE_ROUNDS = 6000, 3

# ---- The graph of superpixels
# Like EDGE_SHARPNESS and EDGE_FLOOR, but for the downsampled image, which has less texture.
BOUNDARY_SHARPNESS, BOUNDARY_FLOOR = 0.5, 0.01
# In cells: objects pass through an axis this short, so its ends do not count as image border.
THIN_AXIS = 16
# A colour distance: the sigma of the Gaussian that measures how similar two colours are.
COLOUR_SIGMA = 6.0

# ---- Random walks and geodesic distances
# A boundary with c times the mean contrast has the weight exp(-WALK_BETA * c) + WALK_FLOOR.
WALK_BETA, WALK_FLOOR = 3.8, 7e-5
# Absorption rates, relative to 1 for crossing a boundary with no contrast. A seed ends most walks.
# The image border ends fewer, because it is only probably background.
SEED_RATE, BORDER_RATE = 3.0, 0.5
# The relative weight of the bottom border, which is low because subjects often extend past it.
BOTTOM_WEIGHT = 0.13
# A contrast that is added to each step of a path, so that a long detour is not free.
STEP_COST = 0.34

# ---- Histograms
# The weights of the global histograms and of the local ones.
GLOBAL, LOCAL = 0.6, 1.0
# Lengths: the sigma of local histograms while the outline is uncertain, and once it is close.
WIDE, NARROW = 0.18, 0.06
# How often histograms and probabilities are estimated from each other. More changes little.
ROUNDS = 2
# Probabilities are kept this far from 0 and 1.
EPSILON = 0.01
# The weight of the whole image's histogram in each class, so that no colour is impossible.
GLOBAL_SMOOTHING = 0.03
# The weight of the global histogram in a local one, as a fraction of the area that it covers.
LOCAL_SMOOTHING = 0.8
# A colour with this many pixels takes half of its score from similar colours.
FEW_PIXELS = 20
# This many superpixels share a local histogram. That is as accurate as one each, and faster.
BLOCK = 5

# ---- The prior from seeds: the logits that one unit of each cue adds
# The logit of the probability that a random walk ends on an object seed.
WALK_WEIGHT = 0.9
# The log ratio between a colour's frequency in the whole image and on its border.
BORDER_COLOUR = 1.4
# A stroke that touches LONG_STROKE of the image doubles BORDER_COLOUR, and adds STROKE_BIAS logits.
LONG_STROKE, STROKE_BIAS = 0.01, 0.3
# The Euclidean and the geodesic distance, scaled to -1 on background seeds and 1 on object seeds.
DISTANCE_WEIGHT = 3.75
# The border counts as a background seed, with these offsets added to those two distances.
EUCLIDEAN_OFFSET, GEODESIC_OFFSET = 0.2, 3.0
# Most of an image is background.
SEED_BIAS = -2.5

# ---- A click on a small object
# Its largest area, and the most that it may grow by when the colour threshold doubles.
SMALL_AREA, MAX_GROWTH = 0.012, 1.5
# Nearly all pixels around it must differ from it by this fraction of their median difference.
RING_CONTRAST = 0.7

# ---- The prior from a box, or with no prompt
# A box is drawn around its object, so there enclosure matters more and the centre matters less.
IN_BOX = SaliencyWeights(enclosure=4.2, geodesic=3.6, colour=1.6, centre=1.1, bias=-4.5)
IN_IMAGE = SaliencyWeights(enclosure=2.8, geodesic=0.7, colour=0.6, centre=5.2, bias=-6.0)
# In half-sides of a box: how fast the weight of its surroundings decays. The nearest matter most.
SURROUNDINGS = 0.2
# Logits that no other cue can outweigh, as for a uniform image.
CERTAIN = 25.0

# ---- Seeds that correct a box or a probability map
# The fraction of random walks that stop at each step. This keeps a seed's effect local.
WALK_DECAY = 0.02
# A seed sets the logits to SEED_LOGIT wherever at least 1 / SEED_GAIN of the walks reach it.
SEED_LOGIT, SEED_GAIN = 12.0, 2.0
# A seed's vote adds up to these logits to pixels within about this length and colour distance.
VOTE_WEIGHT, VOTE_SIGMA, VOTE_COLOUR_SIGMA = 4.0, 0.05, 10.0
# The VOTE_WEIGHT of a seed that a learned model contradicts. It must outweigh that model's logits.
OVERRIDE_WEIGHT = 8.0
# Votes for no label, relative to 1 for a seed, so that a weak similarity has little effect.
NEUTRAL_VOTES = 0.3

# ---- The coarse cut
# The weight of the prior relative to colour, both in this cut and in the final unaries.
PRIOR_WEIGHT = 0.1
# Like SMOOTHNESS, but higher, because this cut decides the overall shape and not the detail.
CUT_SMOOTHNESS = 0.125
# A boundary with c times the mean contrast is exp(CUT_BETA * c) times cheaper to cut.
CUT_BETA = 0.18
# Unless both labels have seeds, these logits are added in turn until the cut finds an object.
BIASES = 0, 0.5, 1.5, 3.5

# ---- The unaries from a coarse cut
# The logits for each unit of length that a pixel lies inside the coarse outline.
DEPTH_WEIGHT = 18.0
# The weight of the seeds' own colours, if they cover every colour. It keeps very thin parts.
SEED_COLOURS = 1.2
# A colour is covered if its frequency in one label's seeds is that in the image divided by this.
COVERAGE = 3

# ---- A plain background
# Iterations of fitting its colour. The tolerance converges in this many.
FIT_ROUNDS = 4
# The tolerance is this many standard deviations of its pixels, between these colour distances.
TOLERANCE_SIGMAS, MIN_TOLERANCE, MAX_TOLERANCE = 2.5, 3.0, 18.0
# The plain fraction required around a box, and on the image border if the subject is compact.
ALL_PLAIN, MOSTLY_PLAIN = 0.95, 0.55
# A compact subject fills this much of its convex hull. A portrait fills 0.8, and a skyline less.
COMPACT = 0.75
# A plain region with a smaller area is only a margin around the image.
MIN_PLAIN_AREA = 0.2
# Required: count(1.5 to 2 tolerances off) <= AMBIGUOUS * count(further off) + OUTLIERS * total.
AMBIGUOUS, OUTLIERS = 0.25, 0.02
# In multiples of the tolerance: an edge this strong produces ambiguous colours around itself.
STRONG_EDGE = 6
# In multiples of the tolerance: 90% of the background's pixels are this close to it.
CLOSE = 0.65
# A hole larger than this fraction of the object's area is real, whatever its colour.
FALSE_HOLE = 0.02
# A length: blur and JPEG ringing are removed up to this far from an outline.
HALO = 0.01
# The logits for each unit of the log of a colour's distance from the background colour.
PLAIN_WEIGHT = 2.0
# A shadow keeps this fraction of the lightness. Its hue may shift by this fraction of the loss.
DARKEST_SHADOW, SHADOW_TINT = 0.5, 0.3
# In lightness per cell squared: a shadow stays below this Laplacian. A step of 4 exceeds it.
SHADOW_LAPLACIAN = 1.0
# A superpixel is in shadow if this fraction of its dark cells is reached without crossing an edge.
SHADOWED = 0.25

# ---- Another model's probability map
# The weight of its logits.
MAP_WEIGHT = 1.2
# A length: the sigma of the local histograms around its outline.
MAP_SIGMA = 0.07
# A length: the map is blurred by this, or by its area divided by its perimeter if that is less.
MAP_BLUR = 0.02
# Its outline starts to count as exact where the contrast across it is this many times that nearby.
EXACT_CONTRAST = 1.4
# A map is noisy if specks make up more than this fraction of its perimeter.
NOISY = 0.25
# Like EPSILON, for the mean of a noisy map in a superpixel.
NOISY_EPSILON = 0.05
# The saliency prior is added to a noisy map with this weight, and clipped to these logits.
NOISY_SALIENCY, MAX_SALIENCY = 0.2, 1.0
