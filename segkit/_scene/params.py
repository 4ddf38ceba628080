"""Tuned parameters of the stages that all models share: features, edges and regions.

Those of the colour model are in `_models/colour/params.py`. The units are the same in both:

- A *length* is a fraction of the image's side, and an *area* a fraction of the image, so that a
  value means the same at any resolution.
- A *colour distance* is in CIELAB units, in which black and white are 100 apart.
- A *cost* is in logits, like a pixel's unary.
"""

# ---- Features
# Multiplies CIELAB's a and b. Shadows change lightness more than hue, so hue is more reliable.
CHROMA = 1.3

# ---- Noise
# The fraction of an image's patches that are assumed to contain only noise.
NOISE_QUANTILE = 0.25
# A colour distance. Noise is blurred down to this, which is finer than the colour palette.
TARGET_NOISE = 2.0
# Pixels. A wider blur harms the boundary more than it helps the colours.
MAX_BLUR = 2.0
# Detail of more than this many times the noise counts as an edge, and is kept.
EDGE_TO_NOISE = 1.5

# ---- Region of interest
# Pixels. A small box gets a margin as wide as the box, and at least this wide.
MIN_ROI_MARGIN = 8
# An area. If a box with its margin is smaller than this, only that crop is segmented.
MAX_ROI_AREA = 0.5

# ---- Edges
# The cost of a boundary of length 1 in flat colour, relative to a unary of 1 on the whole image.
SMOOTHNESS = 0.025
# No unit. A squared difference of 1 / this times the image's mean makes an edge e times cheaper.
EDGE_SHARPNESS = 0.3
# The fraction of the full weight that even the sharpest edge keeps, so that no boundary is free.
EDGE_FLOOR = 0.03

# ---- Superpixels. The keys 2 and 3 are the number of dimensions.
# Cells in the downsampled image on which SLIC runs. More were slower and gave no better borders.
SLIC_CELLS = {2: 40_000, 3: 240_000}
# A count. Few enough to make repeated cuts cheap, and enough to follow an arm or a leg.
SUPERPIXELS = {2: 1000, 3: 3000}
# In a small image, superpixels keep this many pixels, unless that gives fewer than this count.
MIN_SUPERPIXEL_SIZE, MIN_SUPERPIXELS = 9, 256
# The colour distance that SLIC weighs equally with a spatial distance of one superpixel.
COMPACTNESS = 15
# A count. Borders hardly move after this many.
SLIC_ITERATIONS = 3
# A fraction of the mean size. SLIC merges a smaller fragment into its neighbour.
SLIC_FRAGMENT = 0.25

# ---- Regions
# The cost when one pixel's label differs from the rest of its region, for any size of region.
REGION_WEIGHT = 0.6

# ---- Small components
# A component or a hole is noise if it is below this area and also below this fraction of the
# largest component. The second limit protects a field of cells, or a line of text.
SPECK_AREA, SPECK_FRACTION = 0.0006, 0.02
