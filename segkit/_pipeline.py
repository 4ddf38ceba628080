"""Picture and prompt -> potentials -> minimize -> result."""

import time
from concurrent.futures import Executor

from ._core.picture import Picture
from ._core.prompt import Prompt
from ._potentials.stages import Model, Options, window_for
from ._result import Segmentation
from ._solver.minimize import minimize


class Pipeline:
    """Segments one picture, keeping the potentials that no prompt changes."""

    def __init__(self, picture: Picture, options: Options) -> None:
        self.picture = picture
        self._options = options
        self._model: Model | None = None

    def run(
        self, prompt: Prompt, eps: float, executor: Executor | None = None, progress: bool = False
    ) -> Segmentation:
        start = time.perf_counter()
        window = window_for(prompt)
        if self._model is None or self._model.window != window:
            self._model = Model(self.picture, window, self._options, progress)
        modelled = time.perf_counter()
        problem = self._model.problem(prompt)
        posed = time.perf_counter()
        solution = minimize(problem, eps=eps, executor=executor, progress=progress)
        solved = time.perf_counter()

        return Segmentation(
            **vars(solution),
            problem=problem,
            box=prompt.corners,
            seeds=prompt.seeds,
            times={"image": modelled - start, "unaries": posed - modelled, "solve": solved - posed},
            _picture=self.picture,
        )
