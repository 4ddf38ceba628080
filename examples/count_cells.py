"""
Count and measure cells
=======================

Count the cells in an image, and save their measurements as CSV. Give the image's path as an
argument. With no path, the script draws synthetic cells.
"""

import sys

import numpy as np
from scipy import ndimage

import segkit


def drawn_cells() -> np.ndarray:
    """Draw 48 nuclei, under light that fades to the left."""
    rng, image = np.random.default_rng(0), np.zeros((260, 340))
    rows, columns = np.indices(image.shape)
    for row, column in 40 * np.argwhere(np.ones((6, 8))) + rng.uniform(22, 38, (48, 2)):
        inside = np.hypot(rows - row, columns - column) < rng.uniform(9, 14)
        image[inside] = rng.uniform(70, 140)
    return rng.normal(ndimage.gaussian_filter(image, 1) + columns / 4, 5)


image = sys.argv[1] if len(sys.argv) > 1 else drawn_cells()
cells = segkit.objects(image, min_size=20, clear_border=True)
low, middle, high = np.percentile(cells.table["area"], [25, 50, 75]) if len(cells) else (0, 0, 0)
print(
    f"{len(cells)} cells, with a median area of {middle:.0f} (quartiles {low:.0f} and {high:.0f})"
)

cells.save("cells.csv")
segkit.plot.overlay(cells).figure.savefig("cells.png")
print("wrote cells.csv and cells.png")
