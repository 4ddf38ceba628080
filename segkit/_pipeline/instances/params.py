"""The tuned numbers for many objects. A *radius* is the usual one of the image's objects."""

# ---- Finding them
# Cells in the copy on which the lighting is first estimated, and the share of its side that no
# object is taken to fill.
CELLS, WIDEST = 2**14, 0.4
# If two levels explain this share of the variance, the light is even, and no size is assumed.
EVEN = 0.9
# Radii. The blur that evens out an object's texture, and that over which the ground is averaged.
BLUR, GROUND = 0.12, 3.0
# Radii. A pixel is compared with the brightest within this reach.
REACH = 0.7
# An outline lies at this share of an object's own level.
OUTLINE = 0.45
# Nothing counts under this share of the usual object's level, or this many times the noise.
FAINTEST, NOISE = 0.25, 4.0
# A share of the usual object's area. Anything smaller is debris.
DEBRIS = 0.06

# ---- Parting them
# Radii. Two objects are parted where their neck is this much narrower than they are.
NECK = 0.1
# Pixels. A neck must be deeper than the steps of a pixelated outline.
JAGGED = 0.5
# Radii. A valley as deep as an object is bright counts as a neck of this much.
VALLEY = 0.3

# ---- Their unaries
# Log odds for having an object's own level, and the share of the way there at which they are even.
SUREST, RIM = 8.0, 0.35
# What is under this share of an object's peak is as good as ground.
HOLLOW = 0.15
# Log odds for each radius that a pixel lies inside a first outline, up to this many, which
# leaves a true hole open.
DEPTH, DEEPEST = 8.0, 0.75
# Radii. An object may reach this far beyond its first outline, and this far into another's.
MARGIN = 0.4
# Log odds for going from the ellipse in a box to its centre, and the pixels left around it.
ELLIPSE, SLACK = 16.0, 1.5
# The share of that ellipse's radius within which the object's level is taken.
CORE = 0.7
# A box is empty if it varies at most this many times as much as its surroundings, and
# by less than this colour distance.
EMPTY, SEEN = 1.5, 6.0
# The share of a box's variance that two levels must explain, or else the model is asked.
TWO_LEVELS = 0.7
# Pixels. A box that is shorter than this shows the model too little, and always goes by levels.
SMALL_BOX = 48
# Another model's map is kept this far from 0 and 1.
MAP_DOUBT = 0.1
# A share of an object's area. A smaller piece or hole is a speck, and loses its unaries.
SPECK = 0.02

# ---- Edges and regions
# The weights are those of an image with a side of this many radii.
SIDE = 6.0
# Superpixels in an object, and the fewest pixels in one.
PARTS, LEAST_PART = 4, 64
