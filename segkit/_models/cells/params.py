"""The constants of model="cells". Lengths are in pixels of the image that the network sees."""

# The network works at the scale where a typical object is this wide.
DIAMETER = 24
# An image is enlarged at most this many times. Smaller objects are then below `DIAMETER`.
MAX_ZOOM = 3.0
# A pixel is a hot one if it exceeds all its neighbours by this much. An image's range is about 4.
SPIKE = 3.0
# The answers for several views are averaged. Each has a zoom, and the axes that it flips.
VIEWS = (1.0, ()), (1.0, (0, 1)), (1.45, (0,)), (1.45, (1,))
# Further views are used while all together have at most this many pixels.
VIEW_PIXELS = 700_000

# ---- Finding the size
# Each scale is tried on this many windows of this side.
SIZE_WINDOWS, SIZE_WINDOW = 6, 128
# A factor for the evidence of the enlarged image.
ENLARGED_EVIDENCE = 0.9
# A scale is used if it has this share of the best one's evidence.
NEARLY_BEST = 0.85
# The typical size is this quantile, because the network copes better with large objects than small.
SMALL = 0.33
# An object that is wider than this share of the image may be a dish, and has less evidence. It has
# none if its edge is less steep than this, on a copy of the image with this side.
WIDE, WIDE_EVIDENCE, MIN_SLOPE, SLOPE_SIDE = 0.6, 0.55, 0.5, 48
# With less evidence at every scale, the field is taken to be empty, and is not resized.
MIN_EVIDENCE = 0.2

# ---- From flows to objects
# A pixel with a lower logit belongs to no object, whatever the cut would prefer.
MIN_LOGIT = -2.0
# Flows that end within twice this distance of each other belong to one object.
SINK_RADIUS = 2
# An object has at least this many pixels.
MIN_AREA = 8

# ---- Confidence
# The logit that an object is right: an intercept, and weights for the mean length of its flows,
# its mean probability, and the logarithm of its area as a share of a typical object's, up to 1.
CONFIDENCE = -11.95, 7.40, 9.75, 0.47
# Keeping an object raises a score S if its confidence is above S / (1 + S). That is 0.4 for
# S = 0.7, and a little less did better on faint objects.
MIN_CONFIDENCE = 0.3
# An image with a lower confidence gets a warning.
UNFAMILIAR = 0.45

# ---- The cut
# Factors for the weights of edges and regions. The network has already weighed the contrast.
SMOOTHNESS, REGION_WEIGHT = 0.25, 0.25
