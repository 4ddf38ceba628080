"""The tuned numbers of corrections, in the units that `_scene/params.py` defines."""

from ..._core.arrays import IN, OUT

# ---- Clicks among seeds that have no order
# A mark no wider than this length, or than this many pixels, is a click and not a stroke.
DOT, LEAST_DOT = 0.02, 7
# More clicks than this were not made one by one, and are all taken at once.
MOST_CLICKS = 32
# A first mark means another thing if it is this many widths away from the mask of no prompt.
ELSEWHERE = 0.5
# If an answer has this many times the mask's area, the mark is also asked about alone. It may be on
# a thing of its own, and a model that is shown two things tends to take all that are like them.
SWOLLEN = 1.5

# ---- How much one mark may change
# A share of the mask's area, plus this many times the square of the mark's gap to its outline.
# A mark that is far out shows a large mistake. Adding is the riskier, as a backdrop is endless.
BUDGET = {IN: (0.048, 3.6), OUT: (0.064, 17.6)}
# Multiplies that for a model that knows objects, whose answers seldom flood.
LEARNED = 2.0
# If the object marks meant less than this share of the mask, all that is joined to a mark may go.
MISREAD = 0.15
# A length. So near to a mark, a change need not be joined to it.
NEAR = 0.015
# A colour distance. Through colours this like the mark's, a path counts for this share of itself.
ALIKE, EASIEST = 15.0, 0.1
# Log odds that a mark adds to those colours around itself, in case the model pays it no heed.
TOUCH = 4.0
# Log odds at which unaries are clipped, to estimate their mask.
SUREST = 8

# Bytes of earlier answers that a scene keeps, so that a further click costs only its own.
KEPT = 2**26
