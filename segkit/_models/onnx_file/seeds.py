"""Change a network's logits to follow the seeds, which the network itself cannot take."""

from ..._core.arrays import IN, Floats
from ..._core.prompt import Prompt
from ..._scene.scene import Scene
from ..colour.model import ColourEncoding


def follow_seeds(scene: Scene, logits: Floats, prompt: Prompt) -> Floats:
    assert prompt.seeds is not None
    wrong = prompt.seeds * ((logits > 0) != (prompt.seeds == IN))
    return scene.once(ColourEncoding).override(logits, wrong)
