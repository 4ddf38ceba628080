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

# ---- The unaries
# The weight of the head's logits, and the value at which they are clipped so that colour matters.
HEAD_WEIGHT, MAX_LOGIT = 1.3, 8
# The weight of the unaries from another model's map, which is independent evidence.
MAP_WEIGHT = 0.5
# The weight of each label's logits when they are added to the colour model's, for several labels.
LABEL_WEIGHT = 3.0

# ---- A plain background
# A part is a line if it is thinner than this fraction of the object's side, which is about a patch.
LINE = 0.04
# An object is a drawing if this fraction of it is lines, or this fraction of its inside is flat.
DRAWING = 0.75
# At this many cells a side, flat colour varies at most this many times as much as the background.
FLAT_CELLS, FLAT = 100, 1.5
# The weight of the plain-background logits, which are added inside holes.
HOLE_WEIGHT = 2.0
