"""
Refine another model's mask
===========================

Make a network's mask follow the edges of the image. The mask needs no preparation: here it is
small, binary, and has batch axes.
"""

import numpy as np
from matplotlib import pyplot
from skimage import data, draw, transform

import segkit

image = data.coffee()

# A stand-in for a network's output: a rough ellipse on a square grid, of shape (1, 1, 32, 32).
output = np.zeros((1, 1, 32, 32), np.float32)
output[0, 0][draw.ellipse(16, 14.5, 14.5, 11, shape=(32, 32))] = 1

result = segkit.segment(image, probability=output)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.imshow(image)
left.contour(transform.resize(output[0, 0], image.shape[:2], order=0), [0.5], colors="gold")
left.set_title("as given")
left.set_axis_off()
segkit.plot.overlay(result, ax=right).set_title("refined")
figure.savefig("other_models.png")
print("wrote other_models.png")
