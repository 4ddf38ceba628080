"""The tuned numbers of the colour model, in the units that `_scene/params.py` defines."""

from typing import NamedTuple


class Saliency(NamedTuple):
    """Log odds for each unit of the cues for an object that nobody has pointed at."""

    enclosure: float
    barrier: float
    colour: float
    centre: float
    bias: float


# ---- The palette
# A count. Enough to tell shades apart, and few enough that a stroke fills a histogram.
COLOURS = 128
# Pixels that k-means sees, and its rounds. Histograms forgive a rough palette.
PALETTE_SAMPLES, PALETTE_ROUNDS = 6000, 3

# ---- The graph of superpixels
# As EDGE_SHARPNESS and EDGE_FLOOR, for the small copy, which has less texture.
BOUNDARY_SHARPNESS, BOUNDARY_FLOOR = 0.5, 0.01
# Cells. An object runs right through an axis this short, so its ends are no frame.
THIN_AXIS = 16
# A colour distance. Colours about this near are taken for shades of one another.
RESEMBLANCE = 6.0

# ---- Random walks and paths
# A boundary of c times the mean contrast is crossed with the weight exp(-STEEPNESS c) + WALK_FLOOR.
STEEPNESS, WALK_FLOOR = 3.8, 7e-5
# Rates of absorption, against 1 for crossing no contrast. A marked superpixel ends most walks.
MARKED = 3.0
# The frame is only probably background.
FRAME_LEAK = 0.5
# The share of that trust which the lower side keeps, as subjects often run off it.
FOOTING = 0.13
# A contrast. Each step of a path costs this too, so that a long way round is not free.
STRIDE = 0.34

# ---- Histograms
# The weights of the global histograms and of the local ones.
OVERALL, LOCAL = 0.6, 1.0
# The length that a local histogram reaches, where the outline may be far off, and where it is near.
WIDE, NARROW = 0.18, 0.06
# Times that histograms and beliefs alternate. Later rounds change little.
ROUNDS = 2
# A belief is kept this far from 0 and 1.
SUREST = 0.01
# The share of the whole image's colours in each class, so that no colour is impossible.
DOUBT = 0.03
# A local histogram leans on the global one as if this share of its reach had those colours.
BACKING = 0.8
# Pixels. A colour that has this many takes half of its score from the colours that resemble it.
FEW_PIXELS = 20
# Superpixels that share a local histogram, which is as good as one each, and faster.
BLOCK = 5

# ---- The prior from seeds: log odds for each unit of a cue
# The log odds that a walker ends on an object seed.
WALK = 0.9
# The log ratio of a colour in the whole image and on its frame.
FRAME_COLOUR = 1.4
# An area. That doubles for an object stroke that touches this much, which also adds these log odds.
STROKE, DRAWN = 0.01, 0.3
# From -1 on a background seed to 1 on an object seed: as the crow flies, and by contrast crossed.
NEARNESS = 3.75
# The frame is a background seed that is further off by this length, and by this contrast.
FRAME_HANDICAP, FRAME_HANDICAP_BY_PATH = 0.2, 3.0
# Most of an image is background.
SEED_BIAS = -2.5

# ---- A click on a spot
# An area. A spot is no larger, and grows less than this many times when its colour's range doubles.
SPOT, STABLE = 0.012, 1.5
# Nearly all of the pixels around it differ from it by this share of their median difference.
CLEAR = 0.7

# ---- The prior from a box, or from nothing
# A box is drawn around its object, so enclosure says more there, and being central less.
IN_BOX = Saliency(enclosure=4.2, barrier=3.6, colour=1.6, centre=1.1, bias=-4.5)
IN_FRAME = Saliency(enclosure=2.8, barrier=0.7, colour=0.6, centre=5.2, bias=-6.0)
# Halves of a box's side over which its surroundings fade: the nearest are most like its inside.
SURROUNDINGS = 0.2
# If less than this share of its colours is also found around it, a box is all object.
FILLED = 0.03
# Log odds that no other cue outweighs, for a filled box and a flat image.
CERTAIN = 25.0

# ---- Seeds beside a box or a map
# The share of walkers lost at each step on their way to a seed, which keeps it local.
FADING = 0.02
# A seed sets these log odds wherever 1 / REACH of the walkers arrive.
CORRECTION, REACH = 12.0, 2.0
# A seed adds up to these log odds to pixels within about this length and this colour distance.
TOUCH, TOUCH_REACH, TOUCH_COLOUR = 4.0, 0.05, 10.0
# The same for a seed that a learned model disobeys. It must outweigh that model's log odds.
OVERRULING_TOUCH = 8.0
# Votes for neither label, against 1 for a seed, so that a faint likeness counts for little.
TOUCH_BACKING = 0.3

# ---- The rough cut
# Multiplies the prior, against colour, here and in the unaries.
ROUGH_PRIOR = 0.1
# As SMOOTHNESS. It is higher, as this cut settles the shape and not the detail.
ROUGH_SMOOTHNESS = 0.125
# An outline between superpixels of c times the mean contrast is exp(this * c) times cheaper.
ROUGH_CONTRAST = 0.18
# Unless both labels are marked, these log odds are added in turn until the cut finds something.
BONUSES = 0, 0.5, 1.5, 3.5

# ---- The unaries around a rough cut
# Log odds for each length that a pixel lies inside the rough outline.
PULL = 18.0
# Multiplies the seeds' own log ratios, which speak for parts too thin for the rough cut, as far
# as the seeds show every colour.
SEED_COLOURS = 1.2
# A colour is shown if its share of either kind of seed is at least 1 / this of the image's.
SHOWN = 3

# ---- A plain backdrop
# Rounds of fitting its colour. The tolerance settles in this many.
FITS = 4
# The tolerance is this many standard deviations of its pixels, between these colour distances.
SPREADS, LEAST_TOLERANCE, MOTTLE = 2.5, 3.0, 18.0
# The share of a box's surroundings that must be plain, or of the frame if the subject is compact.
ALL_PLAIN, MOSTLY_PLAIN = 0.95, 0.55
# A subject fills this share of its convex hull. Head and shoulders fill 0.8, a skyline less.
COMPACT = 0.75
# An area. A plain part that is smaller is a border around the image.
BORDER = 0.2
# Pixels between 1.5 and 2 tolerances off may be this share of those beyond, plus this share of all.
DOUBTFUL, STRAYS = 0.25, 0.02
# Tolerances. An edge this stark spreads doubtful colours around itself.
STARK = 6
# Tolerances. Nine in ten of the backdrop's pixels are this near, and half of a true hole's.
TRUE_TO_BACKDROP = 0.65
# A hole of more than this share of the object's area is true whatever its tint.
FALSE_HOLE = 0.02
# A length. An outline's blur and ringing are sought this far from it.
HALO = 0.01
# Log odds for each factor of e in a colour's distance from the backdrop's.
UNLIKE = 2.0
# A shadow keeps this share of the lightness, and its hue strays by this share of what it loses.
DARKEST_SHADOW, TINT = 0.5, 0.3
# Lightness for each cell squared. A shadow bends less, and an edge of 4 units more.
SOFT = 1.0
# A superpixel is in shadow if this share of its dark cells is reached without crossing an edge.
SHADOWED = 0.25

# ---- Another model's probability
# Multiplies its log odds.
TRUST = 1.2
# The length that local histograms reach around its outline.
MAP_REACH = 0.07
# A length. The map is blurred by this, or by its area over its outline if that is less.
BAND = 0.02
# A map's outline is exact from where the contrast across it is this many times that around it.
EXACT = 1.4
# A map is noisy if more than this share of its outline runs around specks.
NOISY = 0.25
# As SUREST, for a superpixel's mean of a noisy map.
NOISY_SUREST = 0.05
# What stands out in the image sways a noisy map by this multiple, up to these log odds.
NOISY_SALIENCY, NOISY_SWAY = 0.2, 1.0
