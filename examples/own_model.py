"""
Write your own model
====================

This model selects pixels that are brighter than their surroundings. If there are seeds, it selects
pixels that are as bright as the object seeds.
"""

import numpy as np
from scipy import ndimage
from skimage import data

import segkit


class Brighter(segkit.Model):
    dimensions = (2,)  # A volume is refused, and the error names a model that can take it.

    def encode(self, scene):
        # This runs once for an image. The scene may be downsampled, so sizes are relative.
        lightness = scene.features[0]
        return lightness - ndimage.uniform_filter(lightness, max(scene.shape) // 2)

    def unaries(self, contrast, prompt):
        # This runs for each prompt. A unary is a negated logit: negative on the object.
        if prompt.seeds is None or not {1, 2} <= set(np.unique(prompt.seeds)):
            return (4 - contrast) / 4
        ours, others = (contrast[prompt.seeds == label].mean() for label in (1, 2))
        return (abs(contrast - ours) - abs(contrast - others)) / 4


if __name__ == "__main__":
    result = segkit.segment(data.coins(), model=Brighter(), smoothness=2)
    print(result)
    segkit.plot.overlay(result).figure.savefig("own_model.png")
    print("wrote own_model.png")
