"""Tuned parameters for large images. The keys 2 and 3 are the number of dimensions."""

# ---- The downsampled image
# Pixels. A larger image is segmented by tile.
LARGE = 2**22
# Pixels. A larger picture is too, unless more than this fraction of its variance is fine detail.
MEDIUM, FINE_DETAIL = 2**21, 0.025
# Pixels. The cells network and fitted models take a smaller image whole, if it is in memory.
LARGE_IN_MEMORY = 2**26
# With Gaussian noise alone, the mean variance within a block is at most this many times the median.
NOISE_PER_MEDIAN = 1.3
# Cells in the downsampled image. It takes about a second, and has all the detail that models use.
CELLS = 2**21
# Once a cell has this many pixels, allow up to this many cells, to keep the band thin.
WIDE_CELL, MAX_CELLS = 256, 2**23
# Pairs of neighbours along each axis, from which the image's mean contrast is estimated.
PAIRS = 20_000

# ---- The energy
# Cells on each side of the coarse boundary in which the true boundary may lie.
BAND = {2: 2, 3: 1}
# Pixels. Edge weights grow with the image's side up to this. The coarse cut smooths larger scales.
LONGEST_SIDE = 2048
# Colours are similar within this squared distance plus the image's mean squared distance.
COLOUR_BANDWIDTH = 25.0
# The minimum spatial weight of a neighbouring cell. A pixel's own cell has about 0.75.
MIN_SPATIAL_WEIGHT = 0.02
# A pixel is an outlier if its colour differs from the colours of its cell's label by this many
# times the distance between neighbouring pixels, and by at least this colour distance.
OUTLIER_FACTOR, MIN_OUTLIER_DISTANCE = 2.0, 12.0
# A chain of fewer outliers than this is noise. The outliers of a longer one get these logits.
MIN_OUTLIERS, OUTLIER_LOGITS = 6, 6.0
# Pixels along the side of a window that is read for the refiner.
REFINED_TILE = 640
# Costs are multiples of this, so that their sums are exact in any order.
QUANTUM = 2.0**-16

# ---- Tiles. None of these changes the energy.
# Pixels that are read at a time to downsample the image, and to write a mask.
BLOCK = 2**22
# Pixels in a tile that is cut, and the fewest cells along its side.
TILE = {2: 2**18, 3: 2**21}
MIN_TILE_CELLS = {2: 8, 3: 4}
# Cells of overlap around a tile, so that few pixels stay undecided along its sides.
HALO = {2: 4, 3: 2}
# Pixels in the band above which worker processes are worth their half second of start-up.
MIN_PIXELS_FOR_PROCESSES = 2**20
