"""Print the weights of the cells model's confidence, by logistic regression on cells/train.

The network has seen these images, so each is also run at scales that are somewhat wrong.
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.optimize import minimize
from skimage.metrics import contingency_table

from segkit._core.image import as_image
from segkit._core.resample import resize_nearest
from segkit._models.cells.flows import evidence_of, group_pixels
from segkit._models.cells.model import Cells
from segkit._models.cells.network import predict
from segkit._models.cells.params import DIAMETER, MAX_ZOOM
from segkit._models.cells.targets import typical_diameter

IMAGES_PER_KIND = 20


def objects_in(path, rng):
    """Return the evidence for each object that the network finds, and whether it is right."""
    image = as_image(np.array(Image.open(path)))
    truth = np.array(Image.open(path.parents[1] / "truth" / f"{path.stem}.png"))
    zoom = min(DIAMETER / typical_diameter(truth) * 2 ** rng.normal(0, 0.4), MAX_ZOOM)
    detector = Cells().detector([image])
    maps = predict(detector.network, detector.scaled(image, zoom))
    labels = group_pixels(maps)
    inside = labels * (maps[0] > 0)
    shared = contingency_table(inside, resize_nearest(truth, labels.shape)).toarray()
    is_match = 3 * shared > shared.sum(axis=1, keepdims=True) + shared.sum(axis=0)
    return evidence_of(maps, labels), is_match[1:, 1:].any(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds cells/train")
    rng, parts = np.random.default_rng(0), []
    for kind in sorted((parser.parse_args().data / "cells" / "train").iterdir()):
        paths = rng.permutation(sorted((kind / "images").iterdir()))[:IMAGES_PER_KIND]
        parts += [objects_in(path, rng) for path in paths]
    evidence, is_right = map(np.concatenate, zip(*parts, strict=True))
    # A crowded image must not decide alone.
    weights = np.concatenate([np.ones(len(one)) / (len(one) + 50) for _, one in parts])
    signs = np.where(is_right, -1, 1)
    fit = minimize(lambda w: weights @ np.logaddexp(0, signs * (evidence @ w)), np.zeros(4))
    print("CONFIDENCE =", ", ".join(f"{one:.2f}" for one in fit.x))


if __name__ == "__main__":
    main()
