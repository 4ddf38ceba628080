"""The tuned numbers of the small learned model, in the units that `_scene/params.py` defines."""

# ---- What the backbone is shown
# Patches in a glance, as in training. Beyond this ratio of its sides, a window is squeezed.
PATCHES, OBLONG = 588, 1.8
# A share of an object's size. A window leaves at least this much around it.
MARGIN = 0.08
# A window's sides snap to about this share of its size, so that the next click can use it again.
SNAP = 1 / 8
# A share of the first window. If the object fits in less, it gets a closer glance.
CLOSER = 0.6
# The say that the first glance then keeps, as only it has seen the surroundings.
FIRST_SAY = 0.3
# Cells. Another model's mask is given as strokes, which keep this far from its outline.
CLEAR = 4
# Glances that a scene keeps, at about 6 MB each.
KEPT = 6

# ---- The unaries
# Multiplies the head's logits, which are then clipped to these log odds, so that colour has a say.
TRUST, SUREST = 1.3, 8
# Multiplies the unaries that another model's map gives, as it is evidence of its own.
MAP_TRUST = 0.5
# Multiplies each label's log odds among several, which are added to the colour model's.
LABEL_TRUST = 3.0

# ---- A plain backdrop
# A share of the object's side, of about a patch. What is thinner than this is a line.
LINE = 0.04
# A drawing is lines for this share of it, or is flat for this share of its inside.
MOSTLY = 0.75
# Seen on this many cells a side, flat paint varies at most this many times as the backdrop does.
PAINT_CELLS, FLAT = 100, 1.5
# Multiplies the log odds of being unlike the backdrop, which are added in a hole.
HOLE = 2.0
