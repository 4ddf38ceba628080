"""The tuned numbers of tracking. An object's *size* is the square root of its area."""

# ---- Where to look
# Around the objects, a window leaves this share of their bounds' side, and this many pixels.
MARGIN, LEAST_MARGIN = 0.2, 12
# A share of the frame. A window that would be larger is the whole frame, which can be used again.
NEARLY_ALL = 0.7
# Sizes. A piece that is no nearer than this to where an object was expected is something else.
REACH = 0.5
# Pixels. A smaller object is taken to have this size.
LEAST_SIZE = 12

# ---- Motion
# Pixels along the side of the copy on which the flow is found, and the radius of its fits there.
FLOW_SIDE, FLOW_RADIUS = 160, 5
# Levels. A label is carried with the say exp(-(what the flow leaves unexplained / this)^2).
MISMATCH = 10.0
# Log odds for the label that is carried to a pixel.
CARRIED = 1.5
# An object stands still while no part of it changes by these levels, plus this many times the
# grain. Both are measured after a blur of this many pixels.
STILL, STILL_BY_GRAIN, STILL_BLUR = 4.0, 1.5, 1.5
# It is held only once its area changes by less than this share, so that a mistake can mend first.
SETTLED = 0.05

# ---- Matching patches
# Cells along a patch's side, for each of which a label is predicted, and samples along a cell's.
CELLS, SAMPLES = 2, 4
# The kernel is exp(sharpness * (cosine - 1) - the cells' squared colour distances / shade^2).
# Colour tells objects apart, but would take every new view of one for background.
FOR_OUTLINES, FOR_NAMES = (4.0, float("inf")), (6.0, 58.0)
# The penalty on the fit of a marked frame, and of one that was tracked and may be wrong.
RIDGE, DOUBTFUL_RIDGE = 0.2, 0.5
# Log odds for the whole range of a cell's predicted share of object.
MATCHED = 8.0
# Patches count from nothing to fully as an object fills from this to that share of those on it.
FILLS = 0.25, 0.45
# The head's logits count up to this much, as its answer's IoU with the matches rises over this.
HEAD, HEAD_AGREES = 1.2, (0.3, 0.65)
# Log odds at which the head's answer and the total are clipped, so that colour keeps a say.
SUREST = 6.0

# ---- Matching colours, for what is too small for patches, or with no download
# Bins of lightness and of the two chromas.
BINS = 32, 16, 16
# Every colour has this share of the objects, and this of the background. A new one is background.
UNSEEN = 2e-5, 2e-4
# Log ratios are clipped to this, and then multiplied.
SUREST_COLOUR, COLOUR = 7.0, 0.8
# Log odds for lying where an object is expected, and against each size of distance from there.
EXPECTED, AWAY = 2.0, 15.0

# ---- Which object
# Against 1 for its patches, having an object's colours counts this much, and so does lying where it
# is expected. For one that patches resolve the second is less, as it misleads where objects cross.
HUE, PLACE, PLACE_BESIDE_PATCHES = 0.3, 0.6, 0.05
# The cost of not being the likeliest object, and the length, in patches, over which it sets in.
IDENTITY, BORDER = 6.0, 0.15
# A lead over the next likeliest object that counts for 1 in the log odds of a frame's confidence.
LEAD = 0.2
# An object takes over a part if it is this share as like it as the likest is.
ALIKE = 0.15
# Multiples of its marked area: the bodies that it may take over, and what is as good as lost.
BODY, SCRAP = (0.3, 4.0), 0.1

# ---- Sprites
# The distance in colour at which a pixel's fit has fallen to 0.6.
SHADE = 12.0
# Sizes: the furthest that a step may differ from the last, and what counts as a swerve.
LEAP, SWERVE = 0.6, 0.15
# Against its mean fit on this many pixels, a step pays this for the log of its swerve. It loses
# this share of a fit that another sprite has too.
PROBES, INERTIA, EXPLAINED = 300, 0.06, 0.7
# A sprite takes on this share of its cut: from the first when alone, to the second when others
# line this share of its outline.
LEARNING, CROWDED = (0.7, 0.07), 0.3
# The share of a part that is forgotten in a frame, behind another object and on the background.
HIDDEN, FADING = 0.02, 0.3
# A part that has faded below this is dropped.
FAINT = 0.1
# Its say rises from nothing to full as its record does over this. A new one has the second.
TRUSTED, NEW = (0.2, 0.55), 0.7
# Against 1 for its patches, its fit and its shape count this much, when blurred over these sizes.
FIT, SHAPE, FIT_BLUR, SHAPE_BLUR = 1.5, 0.45, 0.03, 0.4
# Log odds of being some object, for a pixel that a sprite fits.
FITTING = 9.0

# ---- Finding one again
# Pixels along the side of the copy that is searched.
SEARCH_SIDE = 256
# The likeness that a place needs, to which colour adds this share beside the patches.
FOUND, BY_COLOUR = 0.6, 0.5
# Beside objects that are in sight, one that has been lost for this many frames is sought so often.
PATIENCE = 3
# Marked frames that are kept.
KEYS = 3
# One is also seen in full if a window has this many times the area of its own.
ZOOMED_OUT = 2.5

# Multiplies the edge weights, as a window is small and its unaries have been smoothed already.
SMOOTHNESS = 0.5
