"""The tuned numbers of the colour model, in the units that `../tuning.py` defines."""

from typing import NamedTuple


class Mixture(NamedTuple):
    """The length that a local histogram reaches, and the weights of the global and local one."""

    reach: float
    overall: float
    local: float


class Saliency(NamedTuple):
    """Log odds for each unit of the cues for an object that nobody has pointed at."""

    enclosure: float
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
# A colour distance too small to see, which keeps a flat picture's grain from being contrast.
INVISIBLE = 2

# ---- Random walks
# A boundary of c times the mean contrast is crossed with the weight exp(-STEEPNESS c) + WALK_FLOOR.
STEEPNESS, WALK_FLOOR = 4.5, 5e-5
# Rates of absorption, against 1 for crossing no contrast. A marked superpixel ends most walks.
MARKED = 2.0
# The frame is only probably background, and counts for less again beside background seeds.
FRAME_LEAK, SEED_FRAME_LEAK = 0.1, 0.01

# ---- Histograms
# The share of the whole picture's colours in each class, so that no colour is impossible.
DOUBT = 0.03
# A local histogram leans on the global one as if this share of its reach had those colours.
BACKING = 0.5
# Superpixels that share a local histogram, which is as good as one each, and faster.
BLOCK = 5

# ---- The prior from seeds: log odds for each unit of a cue
# The log odds that a walker ends on an object seed, which is kept this far from 0 and 1.
WALK, WALK_DOUBT = 0.4, 0.004
# The log ratio of a colour under the two kinds of seed.
SEED_COLOUR = 0.4
# From -1 on a background seed to 1 on an object seed.
NEARNESS = 4.4
# The log ratio of a colour in the whole picture and on its frame.
FRAME_COLOUR = 0.7
# Most of a picture is background.
SEED_BIAS = -1.5

# ---- The prior from a box, or from nothing
# A box is drawn around its object, so enclosure says more there, and being central less.
IN_BOX = Saliency(enclosure=2.9, colour=0.35, centre=0.6, bias=-1.4)
IN_FRAME = Saliency(enclosure=1.1, colour=0.4, centre=1.3, bias=-1.9)
# Halves of a box's side over which its surroundings fade: the nearest are most like its inside.
SURROUNDINGS = 0.2
# If less than this share of its colours is also found around it, a box is all object.
FILLED = 0.03
# Log odds that no other cue outweighs, for a filled box and a flat picture.
CERTAIN = 10.0

# ---- Seeds that correct another prompt
# The share of walkers lost at each step on their way to a seed, which keeps it local.
FADING = 0.02
# A seed sets these log odds wherever 1 / REACH of the walkers arrive.
CORRECTION, REACH = 12.0, 2.0

# ---- The rough cut
# Times that histograms and cut alternate. Later rounds change little.
ROUNDS = 3
# Wide, as the first outline may be far off.
ROUGH_COLOURS = Mixture(reach=0.15, overall=0.6, local=0.6)
# Multiplies the prior, against colour.
ROUGH_PRIOR = 0.27
# As SMOOTHNESS. It is higher, as this cut settles the shape and not the detail.
ROUGH_SMOOTHNESS = 0.07
# Unless both labels are marked, these log odds are added in turn until the cut finds something.
BONUSES = (0, 0.5, 1.5, 3.5)
# A superpixel with less than this share outside the box may go either way.
CLIPPED = 0.7

# ---- The unaries
# Narrow, as the rough outline is near the true one.
FINE_COLOURS = Mixture(reach=0.06, overall=0.6, local=0.9)
# Multiplies the prior, against colour.
FINE_PRIOR = 0.2
# Log odds for each length that a pixel lies inside the rough outline.
PULL = 18.0
# The depth, as a length, of every pixel when the rough cut has no outline.
NO_OUTLINE = 0.1
# Multiplies the seeds' own log ratios, which speak for parts too thin for the rough cut.
SEED_COLOURS = 0.25
# Multiplies the log odds of a given probability, which is kept this far from 0 and 1.
TRUST, SUREST = 2.0, 0.01
