"""The constants for running a model by tile. A *diameter* is that of a typical object."""

# ---- The first pass
# Pixels in a block that is read, and in the overview on which the levels are measured.
BLOCK, OVERVIEW = 2**20, 2**20
# Pixels. The overview of an image up to this size has them all, so it is measured as if whole.
FULL_OVERVIEW = 2**24
# In a larger one, the size of the objects is measured on this many blocks with the most detail.
SAMPLES = 6
# Pixels. Detail is measured between squares of this side, which average the noise away.
DETAIL = 8

# ---- Tiles
# A tile has at most this many pixels, and this many diameters along a side, without its margin.
TILE, DIAMETERS = 1536**2, 64
# The margin around a tile, in diameters. In pixels, it is at least the reach of the widest filter.
MARGIN, MIN_MARGIN = 2.5, 64
# In diameters: an object is seen whole if the model also sees this much around it.
CONTEXT = 0.5
# The margin grows to hold a large object, until the window has this many times a tile's pixels.
MAX_GROWTH = 6
# Bytes that a pixel of a window needs, without its channels. The cut checks for its graph itself.
BYTES_PER_PIXEL = 70
# Pixels above which the workers are processes. They take longer to start, but share no GIL.
MIN_PIXELS_FOR_PROCESSES = 2**25
