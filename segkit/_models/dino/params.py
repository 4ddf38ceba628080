"""The tuned constants of the DINOv2 model, in the units that `_scene/params.py` defines."""

# ---- The crops that the backbone embeds
# The patches in a crop, as in training. A crop with a higher aspect ratio is squeezed to this one.
PATCHES, MAX_ASPECT = 588, 1.8
# A crop leaves at least this fraction of the object's size around it.
MARGIN = 0.08
# A crop's sides snap to about this fraction of its size, so that the next click can reuse it.
SNAP = 1 / 8
# If the object fits in less than this fraction of the first crop, a second crop zooms in on it.
ZOOM_AREA = 0.6
# The weight that the first crop then keeps, because only it includes the surroundings.
FIRST_WEIGHT = 0.3
# Cells. Another model's mask is given to the head as strokes, which stay this far from its outline.
STROKE_MARGIN = 4
# The number of crop embeddings that a scene caches, at about 6 MB each.
CACHED = 6

# ---- Outlines from SAM. Distances are in cells of its logits, about 200 to a crop's side.
# SAM is used if its crop has more than this many pixels in the user's image.
SAM_PIXELS = 600_000
# The tiles along the sides of that crop. Its margin and snapping are defined as for the head.
SAM_TILES, SAM_MARGIN, SAM_SNAP = (3, 4), 0.05, 1 / 16
# A crop with more pixels than this in the user's image gets more tiles.
SAM_LARGE, SAM_LARGE_TILES = 2_600_000, (4, 5)
# The crop that is chosen without seeds is used if the object's own would fill this fraction of it.
SAM_REUSE = 0.6
# The number of its embeddings that a scene caches, at 10 MB each.
SAM_CACHED = 3
# The margin of its box prompt, because the head may have missed a rim.
SAM_BOX_MARGIN = 4
# The factors from the head's logits to SAM's mask prompt, and from SAM's logits to the head's.
SAM_PROMPT_GAIN, SAM_GAIN = 2.0, 3.0
# The blur that hides the grid pattern in its logits, and the window that gives their threshold.
SAM_BLUR, SAM_WINDOW = 0.45, 5
# SAM's mask is ignored if its IoU with the head's is less than this.
SAM_MIN_IOU = 0.75
# At most this many components are decoded singly. Each has this fraction of the largest one's area.
SAM_OBJECTS, SAM_MIN_AREA = 4, 0.1
# The weight of the head's logits in the sum. Beyond this logit, they count as much as SAM's.
SAM_HEAD_WEIGHT, CERTAIN_LOGIT = 0.2, 4.5
# Beyond this logit the head is sure, and SAM moves its outline by at most this distance.
SURE_LOGIT, SAM_REACH = 3.0, 4
# A part that reaches this far out of SAM's mask is kept, even if the head is not sure of it.
SAM_FAR = 10

# ---- Close-ups. A mask's expected error is 1 minus its expected IoU.
# The close-up head runs from this expected error of the first head, or less if its mask is large.
UNSURE, UNSURE_IF_LARGE = 0.15, 0.05
# Its own mask must cover this fraction of the image, with at most this fraction of that error.
CLOSE_UP_AREA, CLOSE_UP_ERROR = 0.25, 0.4
# If it covers more than this, there is no background, so the image is only a texture.
TEXTURE_AREA = 0.95

# ---- The unaries
# The weight of the head's logits, and the value at which they are clipped so that colour matters.
HEAD_WEIGHT, MAX_LOGIT = 1.3, 8
# The weight of the unaries from another model's map, which is independent evidence.
MAP_WEIGHT = 0.5
# The head has missed a part of the map if it keeps less than this fraction of it.
FOUND_SHARE = 0.7
# The weight of each label's logits when they are added to the colour model's, for several labels.
LABEL_WEIGHT = 3.0

# Pixels. In a smaller scene the head's logits are as exact as the refiner's, so it is left out.
REFINER_PIXELS = 200_000

# ---- A plain background
# A part is a line if it is thinner than this fraction of the object's side, which is about a patch.
LINE = 0.04
# An object is a drawing if this fraction of it is lines, or this fraction of its inside is flat.
DRAWING = 0.75
# At this many cells a side, flat colour varies at most this many times as much as the background.
FLAT_CELLS, FLAT = 100, 1.5
# The weight of the plain-background logits, which are added inside holes.
HOLE_WEIGHT = 2.0
