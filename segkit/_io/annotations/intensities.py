"""Measure the values of each object's pixels, in every channel."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..._core.arrays import Array, Floats, Ints

_STATISTICS = "mean", "min", "max", "std", "sum"


def intensity_columns(labels: Ints, pixels: Array, named: Mapping[str, Array]) -> dict[str, Floats]:
    """Measure labels that have no gaps. The channels of `pixels` are numbered as in regionprops."""
    count = pixels.shape[-1]
    channels = {f"-{n}" if count > 1 else "": pixels[..., n] for n in range(count)}
    channels |= {f"-{name}": values for name, values in named.items()}
    inside = labels > 0
    order = np.argsort(owners := labels[inside], kind="stable")
    sizes = np.bincount(owners, minlength=1)[1:]
    columns = {
        (statistic, suffix): column
        for suffix, values in channels.items()
        for statistic, column in zip(
            _STATISTICS, _statistics(values[inside][order], sizes), strict=True
        )
    }
    return {f"intensity_{one}{end}": columns[one, end] for one in _STATISTICS for end in channels}


def _statistics(values: Array, sizes: Ints) -> Iterator[Floats]:
    """The values are sorted by their object."""
    values, starts = values.astype(float), sizes.cumsum() - sizes
    sums = np.add.reduceat(values, starts)
    yield (means := sums / sizes)
    yield np.minimum.reduceat(values, starts)
    yield np.maximum.reduceat(values, starts)
    yield np.sqrt(np.add.reduceat((values - means.repeat(sizes)) ** 2, starts) / sizes)
    yield sums
