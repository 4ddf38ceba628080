"""The constants of linking. An object's *size* is the side of a square or a cube of its area."""

# ---- Candidates
# How many objects near its predicted position an object may become.
NEIGHBOURS = 10
# An object that is missed for at most this many frames keeps its label.
MAX_GAP = 2

# ---- Probabilities, for one object and one frame
# A merge is an error of the segmentation, which takes two objects for one.
DIVISION, MERGE, MISS = 0.05, 0.005, 0.05
# That a track ends: inside, and at the border.
END = (0.02, 0.5)
# That a track starts within an object's area: anywhere, and by entering at the very border.
START, ENTRY = 0.0003, 0.02
# Sizes. An image that is no longer than this along an axis has no border there.
THIN = 3

# ---- The distributions of changes
# They are Student's t with these degrees of freedom, as outlines are sometimes quite wrong.
FREEDOM = 3
# A first guess counts as this many observations. Those of a frame fade by this factor each frame.
PRIOR_WEIGHT, FADING = 3, 0.7
# Added to the scales of an object that the border cuts: for its area and shape, and for its motion.
CUT_NOISE, CUT_MOTION = 0.8, 0.125
# The usual shape is that of the objects that the border does not cut, if there are this many.
MIN_WHOLE = 4
# The middle of two daughters is uncertain by this fraction of their distance.
SEPARATION_NOISE = 0.05
# The usual difference in shape between an object and two unrelated ones near it.
PAIR_DEFORMATION = 1.7
# An elongated object moves more along its axis. This is the power of its covariance.
ANISOTROPY = 0.25

# ---- Motion
# The number of neighbours that predict an object's displacement.
FIELD_NEIGHBOURS = 10
# The most rounds of choosing events, and of estimating the motion and the distributions again.
ROUNDS = 5
