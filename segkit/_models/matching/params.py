"""The tuned constants of tracking. An object's *size* is the square root of its area."""

# ---- The search window
# Its margin around the objects: this fraction of their bounding box's side, plus this many pixels.
MARGIN, MIN_MARGIN = 0.2, 12
# A window above this fraction of the frame becomes the whole frame, whose embedding can be reused.
WHOLE_FRAME = 0.7
# Sizes. A component further than this from an object's predicted position is something else.
MAX_DISTANCE = 0.5
# Pixels. Smaller objects are treated as if they had this size.
MIN_SIZE = 12

# The objects are partly hidden while their area is below this fraction of their recent largest.
# That largest area shrinks by the second factor on each frame, as objects may also move away.
HIDDEN_AREA, AREA_DECAY = 0.7, 0.95
# Multiplies the margin while they are.
HIDDEN_MARGIN = 4

# ---- Motion
# The side of the downsampled image for optical flow, and the radius of its window, in pixels.
FLOW_SIDE, FLOW_RADIUS = 160, 5
# Grey levels. A warped label has the weight exp(-(the photometric error / this)^2).
WARP_ERROR = 10.0
# The logits of a warped label.
WARP_WEIGHT = 1.5
# An object is static while no pixel changes by these grey levels plus this many times the noise.
# Both are measured after a blur of this many pixels.
STATIC_CHANGE, STATIC_NOISE, STATIC_BLUR = 4.0, 1.5, 1.5
# Its mask is frozen only once its area changes by less than this fraction, so errors can heal.
STABLE_AREA = 0.05

# ---- Matching patches
# The cells along a patch's side, each of which gets a label, and the samples along a cell's side.
CELLS, SAMPLES = 2, 4
# Pairs (a, b) for the kernel exp(a * (cosine - 1) - the cells' squared colour distance / b^2).
# Colour tells objects apart, but would make every new view of an object look like background.
FOREGROUND_KERNEL, IDENTITY_KERNEL = (4.0, float("inf")), (6.0, 58.0)
# The ridge penalty for a prompted frame, and for a tracked frame, whose labels may be wrong.
RIDGE, TRACKED_RIDGE = 0.2, 0.5
# The range of logits as a cell's predicted fraction of object goes from 0 to 1.
PATCH_WEIGHT = 8.0
# The patches' weight rises from 0 to 1 as the fraction of a patch that an object fills spans this.
FILL_RANGE = 0.25, 0.45
# The head's weight rises from 0 to this as its mask's IoU with the patch matches spans this range.
HEAD_WEIGHT, HEAD_IOU_RANGE = 1.2, (0.3, 0.65)
# The value at which the head's logits and the total are clipped, so that colour still matters.
MAX_LOGIT = 6.0

# ---- Matching colours, for objects too small for patches, or when DINOv2 is not used
# Histogram bins for luma and for the two chromas.
BINS = 32, 16, 16
# Each colour's minimum frequency in the objects and in the background. A new one is background.
COLOUR_FLOOR = 2e-5, 2e-4
# The log ratios of colours are clipped to the first value, and then multiplied by the second.
MAX_COLOUR_LOGIT, COLOUR_WEIGHT = 7.0, 0.8
# The logits for being at an object's predicted position, and the penalty per size of distance.
POSITION_LOGIT, DISTANCE_PENALTY = 2.0, 15.0

# ---- Choosing among objects
# The weights of colour and of the predicted position, relative to 1 for patches. The position
# misleads where objects cross, so it has the third weight for objects large enough for patches.
BY_COLOUR, BY_POSITION, BY_POSITION_IF_LARGE = 0.3, 0.6, 0.05
# The cost of not being the most likely object, and the length in patches over which it rises.
IDENTITY_COST, IDENTITY_BLUR = 6.0, 0.15
# A lead of this much over the second most likely object adds 1 to the logit of the confidence.
LEAD = 0.2
# An object can take over a region if its similarity is this fraction of the best one.
MIN_SIMILARITY = 0.15
# Multiples of its prompted area: the range of components that it can take, and what counts as lost.
AREA_RANGE, LOST_AREA = (0.3, 4.0), 0.1

# ---- Templates
# The colour distance at which a pixel's match falls to 0.6.
COLOUR_SIGMA = 12.0
# Sizes: the largest change of velocity between two frames, and the scale of its penalty.
MAX_ACCELERATION, ACCELERATION_SCALE = 0.6, 0.15
# A shift scores its mean match on this many pixels, minus this times the log of its acceleration.
# It also loses this fraction of a match that another template has too.
PROBES, INERTIA, OVERLAP_PENALTY = 300, 0.06, 0.7
# The learning rate: from the first when alone, to the second when others touch this much of it.
LEARNING_RATES, CROWDED = (0.7, 0.07), 0.3
# The fraction of a part that is forgotten in each frame: behind another object, and on background.
OCCLUDED_DECAY, DECAY = 0.02, 0.3
# A part whose weight has decayed below this is dropped.
MIN_WEIGHT = 0.1
# A template's weight rises from 0 to 1 as its accuracy spans this range. The second is a new one's.
ACCURACY_RANGE, INITIAL_ACCURACY = (0.2, 0.55), 0.7
# The weights of its match and its shape, relative to 1 for patches, and their blurs in sizes.
BY_MATCH, BY_SHAPE, MATCH_BLUR, SHAPE_BLUR = 1.5, 0.45, 0.03, 0.4
# The foreground logits of a pixel that a template matches.
TEMPLATE_WEIGHT = 9.0

# ---- Finding a lost object
# Pixels along the side of the downsampled image that is searched.
SEARCH_SIDE = 256
# The similarity that a match needs, and the weight of colour in it when patches are used too.
SEARCH_THRESHOLD, SEARCH_COLOUR = 0.6, 0.5
# While other objects are visible, one that has been lost for N frames is sought every N frames.
PATIENCE = 3
# The number of prompted frames that are kept as references.
MAX_KEYFRAMES = 3

# ---- Filtering a cut-out's alpha through time
# Grey levels. A neighbour's weight falls to 0.37 at this photometric error: for the median, and for
# the average. In the average it also does at this difference of alpha.
MEDIAN_ERROR, MEAN_ERROR, MEAN_ALPHA = 25.0, 15.0, 0.3
# A pixel is still unless the flow divides its squared error by this.
STILL_ERROR = 2.0
# The weights of the previous and the next frame in the average, relative to 1 for the frame itself.
MEAN_WEIGHTS = 3.0, 1.0
# Alpha this close to 0 or 1 is rounded, or the average would leave a faint trail.
MIN_ALPHA = 0.02

# Multiplies the edge weights, because a window is small and its unaries are already smooth.
SMOOTHNESS = 0.5
