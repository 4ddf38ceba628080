"""The tuned constants for many objects. A *radius* is that of a typical object in the image."""

# ---- Detection
# The background is estimated on a copy of this many pixels. It includes everything that is wider
# than this share of the image.
COARSE_PIXELS, MAX_WIDTH = 2**14, 0.4
# The shading is fitted in this many rounds, with a blur of this share of the image.
SHADING_ROUNDS, SHADING_BLUR = 5, 0.08
# A slope of this many times the median is an edge, and not shading.
EDGE_SLOPE = 4.5
# An object must exceed this many standard deviations of the noise after a blur of one pixel.
# Gaussian noise reaches 6 in a large image, and real noise has longer tails.
MIN_SNR = 8.5
# It must also exceed this many grey levels, which rounding and JPEG blocks do not.
MIN_LEVELS = 3.5
# A component above this share of the image that is clear of its border is likely to be a dish.
DISH = 0.25
# In radii: the blur that removes an object's texture.
BLUR = 0.12
# In radii: a pixel is compared with the brightest one within this distance.
PEAK_DISTANCE = 0.7
# An outline lies at this share of the object's own intensity.
OUTLINE = 0.45
# An object must exceed this share of the typical object's intensity.
MIN_INTENSITY = 0.25
# A component under this share of the typical object's area is debris.
DEBRIS = 0.06

# ---- Splitting objects that touch
# In radii: two objects are split where their neck is this much narrower than they are.
NECK = 0.1
# In pixels: a neck must be deeper than the steps of a pixelated outline.
MIN_NECK = 0.5
# In radii: a dark line as deep as the object is bright counts as a neck of this depth.
VALLEY = 0.3

# ---- Unaries
# The logit at the object's own colour. It is 0 at this share of the way from the background's.
MAX_LOGIT, THRESHOLD = 8.0, 0.35
# A pixel under this share of the object's peak intensity counts as background.
HOLLOW = 0.15
# The logit for each radius of depth inside a proposal. It stops at this depth, so that a true hole
# stays open.
DEPTH_LOGIT, MAX_DEPTH = 8.0, 0.75
# In radii: how far an object may grow beyond its proposal.
MARGIN = 0.4
# The logit at the centre of a box, which falls to 0 on its ellipse, and the pixels around that.
ELLIPSE_LOGIT, BOX_SLACK = 16.0, 1.5
# The object's colour is measured within this share of that ellipse's radius.
CORE = 0.7
# A box is empty if it varies at most this many times as much as its surroundings, and by less than
# this colour distance.
EMPTY_RATIO, EMPTY_DISTANCE = 1.5, 6.0
# If two colours explain less than this share of a box's variance, the model is used for that box.
BIMODAL = 0.7
# In pixels: a shorter box shows the model too little, so contrast is always used.
SMALL_BOX = 48
# Another model's probabilities are kept this far from 0 and 1.
MAP_ERROR = 0.1
# Two boxes mean the same object if the pixels that they want have a larger IoU than this.
DUPLICATE = 0.7
# A component or a hole under this share of its object's area is a speck.
SPECK = 0.02

# ---- Edges and regions
# Edges get the weights of an image whose side is this many radii.
REFERENCE_SIDE = 6.0
SUPERPIXELS_PER_OBJECT = 4
# The fewest pixels in a superpixel.
MIN_SUPERPIXEL = 64
