"""The tuned numbers of the stages that every model shares: features, edges and regions.

Those of the colour model are in `_models/colour/params.py`. The units are the same in both:

- A *length* is a share of the image's side, and an *area* a share of the image, so that a
  number means the same at any resolution.
- A *colour distance* is in CIELAB units, in which black and white are 100 apart.
- A *cost* is in log odds, as a pixel's unary is.
"""

# ---- Features
# Multiplies CIELAB's a and b. Shadows change lightness more than hue, so hue is the better guide.
CHROMA = 1.3

# ---- Grain
# The share of an image's patches that are taken to hold nothing but noise.
CALM = 0.25
# A colour distance. Noise is blurred down to this, which the palette does not resolve.
GRAIN = 2.0
# Pixels. A wider blur loses more outline than it gains colour.
WIDEST_BLUR = 2.0
# Detail of more than this many times the noise is an outline, and is kept.
OUTLINE = 1.5

# ---- Focus
# Pixels. A small box is seen with a margin as wide as itself, and at least this wide.
LEAST_MARGIN = 8
# Area. If a box and its margin are less than this, they stand for the image.
SMALL_FOCUS = 0.5

# ---- Edges
# The cost of an outline of length 1 across flat colour, against a unary of 1 on the whole image.
SMOOTHNESS = 0.025
# No unit. A squared difference of 1 / this times the image's mean makes an edge e times cheaper.
EDGE_SHARPNESS = 0.3
# A share of a flat edge's weight that even the sharpest keeps, so that no outline is free.
EDGE_FLOOR = 0.03

# ---- Superpixels. Two figures are for an image and for a volume.
# Cells in the small copy on which SLIC runs. More cost time, and found no better borders.
CELLS = {2: 40_000, 3: 240_000}
# A count. Few enough to cut several times over, and enough to follow a limb.
SUPERPIXELS = {2: 1000, 3: 3000}
# Pixels in a superpixel of a small image, and the count below which even that gives way.
LEAST_SUPERPIXEL, FEWEST_SUPERPIXELS = 9, 256
# The colour distance that SLIC trades for one superpixel's width.
COMPACTNESS = 15
# A count. Borders hardly move after this many.
SLIC_ITERATIONS = 3
# A share of the mean size. SLIC merges a smaller fragment into its neighbour.
SLIC_FRAGMENT = 0.25

# ---- Regions
# The cost to a pixel of standing alone against its region, whatever the region's size.
REGION_WEIGHT = 0.6

# ---- Specks
# An area. A piece or a hole under this is a speck, if it is also under this share of the largest
# piece. The second limit spares a field of cells, or a line of print.
SPECK, SPECK_SHARE = 0.0006, 0.02
