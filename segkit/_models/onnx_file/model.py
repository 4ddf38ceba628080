"""A user's own network as a model: its map gives the unaries, and prompts correct them."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.special import expit

from ..._core import arrays
from ..._core.arrays import FREE, IN, Floats, Mask, Slices
from ..._core.prompt import Prompt
from ..._core.resample import enlarge, shrink
from ..._scene.scene import Scene
from ..colour.model import ColourEncoding
from ..protocol import Model, expected_iou
from . import params
from .network import MapNetwork
from .outputs import stretched
from .preprocessing import resolve
from .seeds import follow_seeds


class SceneMaps:
    """The network's map of a scene, and that of the latest box. Each is computed once."""

    def __init__(self, scene: Scene, run: Callable[[Image.Image], Floats]) -> None:
        self.scene, self._run = scene, run
        # Keyed by whether the window is the whole scene.
        self._maps: dict[bool, tuple[Slices, Floats]] = {}

    def of(self, box: Slices | None) -> tuple[Slices, Floats]:
        """Return the window that the network sees for a box, and its logits at their own size."""
        window = whole = arrays.whole(self.scene.shape)
        if box is not None:
            margins = params.MARGIN * np.ptp(arrays.ends(box), axis=0)
            window = arrays.widened(box, margins, self.scene.shape)
        latest = self._maps.get(window == whole)
        if latest is None or latest[0] != window:
            latest = window, self._run(Image.fromarray(self.scene.rgb[window]))
            self._maps[window == whole] = latest
        return latest

    def placed(self, window: Slices, logits: Floats) -> Floats:
        """Resize a window's logits to the scene's pixels. The rest of the scene is background."""
        full = np.full(self.scene.shape, -params.CERTAIN, np.float32)
        shape = full[window].shape
        full[window] = enlarge(shrink(logits[None], tuple(map(min, logits.shape, shape)))[0], shape)
        return full

    @property
    def colours(self) -> ColourEncoding:
        return self.scene.once(ColourEncoding)


class OnnxModel(Model):
    """A network in an ONNX file that takes one image and gives one map. See docs/onnx.md."""

    dimensions, channels = (2,), (1, 3)

    def __init__(
        self,
        path: os.PathLike[str] | str,
        preprocessing: Mapping[str, object] | str | None = None,
        device: str = "cpu",
    ) -> None:
        # Absolute, as the file may be opened later, from another folder.
        self._path, self._device = Path(path).expanduser().absolute(), device
        self._settings = resolve(preprocessing, self._path.stem)

    def load(self) -> None:
        self._network()

    def encode(self, scene: Scene) -> SceneMaps:
        return SceneMaps(scene, self._network().logits)

    def unaries(self, maps: SceneMaps, prompt: Prompt) -> Floats:
        """Return the network's negative logits, changed where the seeds contradict them."""
        logits = self._logits(maps, prompt.box)
        if prompt.probability is not None:
            return maps.colours.unaries(prompt) - params.MAP_WEIGHT * logits
        if prompt.box is not None and not (logits[prompt.box] > 0).any():
            return maps.colours.unaries(prompt)  # The box says that there is an object.
        return -(logits if prompt.seeds is None else follow_seeds(maps.scene, logits, prompt))

    def label_unaries(self, maps: SceneMaps, prompt: Prompt) -> Floats:
        """Draw each of the colour model's labels to the side of the map that its seeds are on."""
        unaries = maps.colours.label_unaries(prompt)
        if prompt.probability is None:
            logits = self._logits(maps, None)
            # Far from a label's seeds its cost is huge. Compress it, so that the map can win.
            unaries -= unaries.min(axis=0)
            unaries = params.LABEL_SCALE * np.log1p(unaries / params.LABEL_SCALE)
            for costs, label in zip(unaries, prompt.classes, strict=True):
                if (seeded := prompt.fixed == label).any():
                    costs -= params.LABEL_WEIGHT * np.sign(logits[seeded]).mean() * logits
        return unaries

    def confidence(self, maps: SceneMaps, prompt: Prompt, mask: Mask) -> float:
        """Return the IoU that the mask would have if the network's probabilities were right."""
        probability = expit(maps.placed(*maps.of(prompt.box)))
        return expected_iou(mask, np.where(prompt.fixed == FREE, probability, prompt.fixed == IN))

    def _logits(self, maps: SceneMaps, box: Slices | None) -> Floats:
        window, logits = maps.of(box)
        logits = maps.placed(window, stretched(logits) if self._settings.minmax else logits)
        return (params.WEIGHT * logits).clip(-params.MAX_LOGIT, params.MAX_LOGIT)

    def _network(self) -> MapNetwork:
        return MapNetwork(self._path, self._settings, self._device)
