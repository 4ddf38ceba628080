"""The four segmentation problems that the SparseCard paper uses as its benchmark.

They are by Jegelka, Bach and Sra (NIPS 2013), on photographs of Jegelka and Bilmes (CVPR 2011).
Files are read from ``$SEGKIT_DATA/benchmarks`` if that variable is set. Otherwise they are
downloaded once, about 3 MB per photograph, into the user's cache. Their SHA-256 is always checked.
"""

import os
from pathlib import Path

import numpy as np
import pooch
from PIL import Image
from scipy.io import loadmat

from ._core.arrays import Array
from ._solver.problem import GridProblem, Problem

__all__ = ["load", "photograph"]

_URLS = {
    ".mat": "https://raw.githubusercontent.com/nveldt/SparseCardDSFM/"
    "bdd74cae5b7412c9d478dda8df529d735fe9fd9e/data/data_reflections/",
    ".jpg": "https://raw.githubusercontent.com/aosokin/coopCuts_CVPR2013/"
    "f17a01dd8aa27bc5d337345610f8e4699754f4c7/runBinary/dataset/images/",
}
_SHA256 = {
    "001_oct.jpg": "81ea735f9ab541c50c54bb28d0732108a47125401dac094e1b423288c1dbe7a1",
    "001_oct_p200.mat": "96f6bfb2fa7970872d584bd91f1e36af86d24e4e8dde259368d62a9961f77d7d",
    "001_oct_p500.mat": "d636a8d6b622b768a8557e4fe6bc2a8dce4bab9de8e80948ddbe47f0505f17ef",
    "001_oct_wts.mat": "38e4164ddd08dd80d3fd12bc668d187580e57b9421640b6a17e69913462533e1",
    "020_smallplant.jpg": "e767f58048a582ad3f6747b40b29d7ea02b847bf9d8b30138150f29be235d6a2",
    "020_smallplant_p200.mat": "d2b9c3b8f274088a98114e4e2c5e5c6c092e4c0cfd9bd19f7c7f2ea110cf78d5",
    "020_smallplant_p500.mat": "814da1177196ab014bad7bd8b3680183d404efafe75a46e4e46b3dae6348690a",
    "020_smallplant_wts.mat": "502c22a9dcd06a79f4001b3c96434716655d3e8ec99c685ebb22b74a89c768c0",
}
_PREFIXES = {"smallplant": "020_smallplant", "octopus": "001_oct"}
# The paper's edge weight and region weight.
_WEIGHTS = {
    ("smallplant", 500): (0.08, 0.008),
    ("smallplant", 200): (0.3, 0.002),
    ("octopus", 500): (0.01, 0.008),
    ("octopus", 200): (0.1, 0.002),
}


def load(name: str, *, superpixels: int = 500) -> GridProblem:
    """Load one of the paper's problems, with the paper's weights.

    Parameters
    ----------
    name : {"smallplant", "octopus"}
        The photograph.
    superpixels : {500, 200}, optional
        Which of its two sets of regions to use.

    Returns
    -------
    problem : GridProblem
        A grid of shape (427, 640).

    Raises
    ------
    ValueError
        If there is no such problem.
    OSError
        If a file is missing or damaged and cannot be downloaded. The message says where to put it.

    Examples
    --------
    >>> import segkit
    >>> problem = segkit.datasets.load("smallplant", superpixels=500)
    >>> round(segkit.minimize(problem, eps=0).energy, 4)
    24376.9097
    """
    prefix = _prefix(name)
    if (name, superpixels) not in _WEIGHTS:
        raise ValueError(f"superpixels must be 200 or 500, not {superpixels!r}")
    edge_weight, region_weight = _WEIGHTS[name, superpixels]
    weights = loadmat(_fetch(f"{prefix}_wts.mat"))
    regions = loadmat(_fetch(f"{prefix}_p{superpixels}.mat"))["sup_img"].astype(np.int32)
    # The files are column-major, and a positive unary there favours the object.
    unary = -weights["unary"].reshape(regions.shape, order="F")
    edges = edge_weight * weights["W1"], edge_weight * weights["W2"]
    return Problem.from_grid(unary, edges, regions, region_weight)


def photograph(name: str) -> Array:
    """Load the photograph from which one of the paper's problems was made.

    Parameters
    ----------
    name : {"smallplant", "octopus"}
        The photograph.

    Returns
    -------
    image : ndarray of uint8, shape (427, 640, 3)

    Raises
    ------
    ValueError, OSError
        As for `load`.

    Examples
    --------
    >>> import segkit
    >>> segkit.datasets.photograph("octopus").shape
    (427, 640, 3)
    """
    with Image.open(_fetch(f"{_prefix(name)}.jpg")) as image:
        return np.array(image.convert("RGB"))


def _prefix(name: str) -> str:
    if name not in _PREFIXES:
        raise ValueError(f"there is no data set {name!r}; choose 'smallplant' or 'octopus'")
    return _PREFIXES[name]


def _fetch(filename: str) -> Path:
    url, sha256 = _URLS[Path(filename).suffix] + filename, _SHA256[filename]
    if root := os.environ.get("SEGKIT_DATA"):
        path = Path(root, "benchmarks", filename)
        if path.is_file() and pooch.file_hash(path) == sha256:
            return path
        cause = "has the wrong SHA-256" if path.is_file() else "is missing"
        raise OSError(f"{path} {cause}; save {url} there, or unset SEGKIT_DATA to download it")
    cache = Path(pooch.os_cache("segkit"))
    try:
        return Path(pooch.retrieve(url, sha256, filename, cache, progressbar=True))
    except (OSError, ValueError) as error:
        cause = "its SHA-256 is wrong" if "SHA256" in str(error) else "are you offline?"
        raise OSError(
            f"could not download {filename} ({cause}); save {url} as {cache / filename}"
        ) from error
