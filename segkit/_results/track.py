"""What `track` returns."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from skimage import measure

from .._compat import public
from .._core.arrays import Array, Floats
from .._core.file_metadata import Metadata
from .._core.label_colours import Colour, Colours
from .._io.video.frames import Clip
from .video_outputs import as_reel, write_reel

_COLUMNS = "frame", "time", "label", "area", "centroid-0", "centroid-1"


@public
@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """The labels of every frame, each with its certificate. It unpacks as ``labels, ratio``.

    Attributes
    ----------
    labels : ndarray of int, shape (T, M, N)
        Each pixel's object, or 0 for background. With ``out=`` they stay in their files, and are
        read as they are indexed. ``np.asarray`` reads them all.
    ratio, energy, lower_bound : ndarray of shape (T,)
        As in `Labelling`, for each frame's own energy. Nothing is proved of the clip as a whole.
    confidence : ndarray of shape (T,)
        From 0 to 1, how well each frame's labels agree with the matches. Look at the lowest first.
    timestamps : ndarray of shape (T,)
        Each frame's time in seconds, or NaN if neither the source nor ``fps`` says.
    table : dict of str to ndarray
        A row for each object on each frame that it is in: its area and centroid, in the unit of
        `spacing`. ``pandas.DataFrame`` takes it.
    stopped : str or None
        Where and why the frames ended early, if they did.
    colours, spacing
        As in `Partition`.

    Examples
    --------
    >>> import numpy as np, segkit
    >>> from skimage import data
    >>> frames = [data.coins()[10:90, 290 - step : 380 - step] for step in (0, 4, 8)]
    >>> table = segkit.track(frames, box=(0, 10, 70, 80), model="colour").table
    >>> np.diff(table["centroid-1"]).round().tolist()
    [4.0, 4.0]
    """

    labels: Any
    ratio: Floats
    energy: Floats
    lower_bound: Floats
    confidence: Floats
    timestamps: Floats
    stopped: str | None
    colours: Colours
    spacing: tuple[float, ...]
    _metadata: Metadata
    _stems: list[str] | None
    _clip: Clip | None

    @cached_property
    def table(self) -> dict[str, Array]:
        rows = [
            (number, time, one.label, one.area, *one.centroid)
            for number, time in enumerate(self.timestamps)
            for one in measure.regionprops(self.labels[number], spacing=self.spacing)
        ]
        table = dict(zip(_COLUMNS, np.reshape(rows, (-1, len(_COLUMNS))).T, strict=True))
        if np.isnan(self.timestamps).all():
            del table["time"]
        return table | {name: table[name].astype(int) for name in ("frame", "label")}

    def save(
        self,
        path: os.PathLike[str] | str,
        *,
        cutout: bool = False,
        background: Colour | None = None,
    ) -> None:
        """Write the labels, the table or a video, whole or not at all.

        Parameters
        ----------
        path : path
            As `out` of `track`: a folder, or a name in .tif, .zarr or .csv, or that of a video.
        cutout : bool, optional
            Make the video a cut-out, and not the overlay.
        background : str or sequence, optional
            The colour behind the cut-out, which it implies. With none, the video has alpha.

        Raises
        ------
        ValueError, ImportError, OSError
            If the format cannot hold that or needs an extra, or the file cannot be written.

        Examples
        --------
        >>> import segkit
        >>> from skimage import data
        >>> segkit.track([data.coins()] * 2, data.coins() > 150, model="colour").save("coins.tif")
        """
        kind = "cutout" if cutout or background is not None else None
        write_reel(self, as_reel(path, self._clip, kind, background))

    def __len__(self) -> int:
        return len(self.ratio)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.labels, self.ratio))

    def __getstate__(self) -> dict[str, Any]:
        return {name: kept for name, kept in vars(self).items() if name != "table"} | {
            "_clip": None
        }

    def __repr__(self) -> str:
        objects = f"{len(self.colours)} object{'s' * (len(self.colours) != 1)}"
        return f"Track({objects} in {len(self)} frames, worst ratio={self.ratio.max():.7g})"
