"""Tuned parameters of corrections, in the units that `_scene/params.py` defines."""

from ..._core.arrays import IN, OUT

# ---- Clicks among seeds that have no order
# A group of seeds narrower than this length, or than this many pixels, is a click, not a stroke.
CLICK_SIZE, MIN_CLICK_PIXELS = 0.02, 7
# With more clicks than this, they were not made by hand one by one, and are all applied at once.
MAX_CLICKS = 32
# A first click selects a new object if it is this many mask widths from the unprompted mask.
NEW_OBJECT_DISTANCE = 0.5
# If a click multiplies the mask's area by this, the model is also run on that click alone. It may
# be on a separate object, and a model that is given two objects tends to select all similar ones.
MAX_GROWTH = 1.5

# ---- How far one correction reaches. Its depth is its largest distance into the wrong side.
# A length. A smaller depth counts as this, because the outline is only estimated.
MIN_DEPTH = 0.005
# Depths. Nothing changes farther from the correction than this. The manual states it.
REACH = 10
# A length. A point that is given together with object seeds always reaches this far. Its depth says
# little, as the user may not have seen any outline.
POINT_REACH = 0.25
# Depths. A click may move the outline this far past itself, and a long stroke much less. A missed
# part often extends far beyond the click, whereas background in the mask is mostly a rim.
OVERSHOOT = {IN: 2, OUT: 1}
# Depths. A part whose half width is below this is thin, and the overshoot does not limit it.
THIN = 3
# If the new prediction is below this fraction of the mask, the mask was of the wrong object, and a
# background click may remove everything that is connected to it.
WRONG_OBJECT_FRACTION = 0.15
# A length. Within this distance of a click, a change does not need to be connected to it.
CLICK_RADIUS = 0.015
# Colours within this distance of the click's are similar.
SIMILAR_COLOUR = 15.0
# Logits that a click adds to similar colours around it, in case the model ignores the click.
CLICK_LOGITS = 4.0
# Logits at which unaries are clipped when their mask is estimated.
MAX_LOGITS = 8

# ---- Correcting a mask that no prompt gives
# Pixels. The model sees the stroke's surroundings reduced to this many.
MODEL_PIXELS = 200_000
# Pixels. The least margin around the mask, and around the pixels that may change.
MIN_MARGIN = 8
# The model sees at least this fraction of the mask's side around a stroke, and this many pixels.
CONTEXT, MIN_CONTEXT = 0.25, 32
# Depths. The mask may be wrong this far from the stroke, so it gives no opposing seeds there.
ERROR_RADIUS = 2
# Logits for each depth of distance from the stroke. A pixel needs this much evidence to change.
CHANGE_LOGITS = 1.5
# Depths. A change whose half width is below this is a sliver.
SLIVER = 0.15
# If more pixels may change, a reduced copy is cut first. Only this many of its cells on each side
# of its outline are then cut at full size, as a cut of millions of pixels can take minutes.
MAX_FREE_PIXELS, BAND = 300_000, 2

# Bytes of earlier predictions that are cached, so that a new click runs the model only for itself.
CACHE_BYTES = 2**26
