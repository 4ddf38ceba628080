"""The former name of `SparsePrompt.from_seeds`."""

from ..._core.sparse_prompt import SparsePrompt


class Marks:
    of = SparsePrompt.from_seeds
