"""The numbers of the tiled route. Two figures are for an image and for a volume."""

# ---- The reduced copy
# Pixels. An image of more than this is large.
LARGE = 2**22
# Cells in the reduced copy. It takes about a second, and shows all that the models can use.
CELLS = 2**21
# Once a cell has this many pixels, the copy may grow to this many, to keep the band thin.
WIDE_CELL, MOST_CELLS = 256, 2**23
# Pairs of neighbours along each axis, from which the image's mean contrast is estimated.
PAIRS = 20_000

# ---- The energy
# Cells on either side of the reduced copy's outline in which the true outline may lie.
BAND = {2: 2, 3: 1}
# Pixels. Edges grow with the image's side up to this. The reduced copy has smoothed the rest.
LONGEST_SIDE = 2048
# A squared colour distance, added to the image's mean one, within which colours are alike.
ALIKE = 25.0
# The least say of a neighbouring cell, where a pixel's own has about 0.75.
FAR_SAY = 0.02
# A pixel strays from its cell's label if its colour is unlike that label's by this many times the
# distance between neighbouring pixels, and by this colour distance.
CLEAR, LEAST_CLEAR = 2.0, 12.0
# Fewer strays in a chain than this are chance. Those of a longer one have these log odds.
CHAIN, STRAY = 6, 6.0
# Costs are multiples of this, so that their sums are exact in any order.
QUANTUM = 2.0**-16

# ---- Tiles. None of these changes the energy.
# Pixels that are read at a time to make the reduced copy, and to write a mask.
BLOCK = 2**22
# Pixels in a tile that is cut, and the fewest cells along its side.
TILE = {2: 2**18, 3: 2**21}
LEAST_TILE = {2: 8, 3: 4}
# Cells around a tile that are cut with it, so that little stays undecided along its sides.
HALO = {2: 4, 3: 2}
# Pixels in the band from which processes repay the half second that they take to start.
WORTH_PROCESSES = 2**20
