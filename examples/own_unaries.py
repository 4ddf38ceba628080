"""
Use your own unaries
====================

Find coins with unaries from a local threshold, and with segkit's edge weights and regions.
"""

from matplotlib import pyplot
from skimage import data, filters

import segkit
from segkit.potentials import edges, regions

image = data.coins()

# A unary is the cost of object minus the cost of background. The light is uneven, so each pixel is
# compared with its surroundings. A difference of 10 grey levels counts as one logit.
unaries = (filters.threshold_local(image, 151, offset=-10) - image) / 10

problem = segkit.Problem.from_grid(unaries, edges(image, smoothness=3), *regions(image))
solution = segkit.minimize(problem)
print(solution)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
left.imshow(unaries < 0, "gray")
left.set_title("the unaries alone")
left.set_axis_off()
segkit.plot.overlay(solution, image=image, ax=right).set_title("with edges and regions")
figure.savefig("own_unaries.png")
print("wrote own_unaries.png")
