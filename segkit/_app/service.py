"""Run a job on an uploaded image. The server checks the call, and a worker makes it."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._core.warn import collect_warnings
from .._models.registry import (
    AUTO,
    DEFAULT,
    MODELS,
    as_model,
    canonical,
    check_model_options,
    either,
    is_file,
    with_default,
)
from .jobs import JOBS
from .limits import Limits
from .uploads import check_upload

# These belong to the server's own model.
_MODEL_OPTIONS = "checkpoint", "preprocessing", "device"


class Answer(NamedTuple):
    # A file, or plain data.
    content: Any
    # The model, the certificate, the confidence, the seconds and the warnings.
    figures: dict[str, Any]


@dataclass(frozen=True)
class Call:
    job: str
    # The image as "file", and any prompts that are images, by the name of their option.
    uploads: Mapping[str, bytes]
    options: Mapping[str, Any]
    limits: Limits
    # Makes the answer's content from the result. `answers` has these functions.
    encode: Callable[[Any], Any] = field(repr=False)

    def check(self) -> None:
        """Refuse a bad upload before it waits for a worker."""
        for name, content in self.uploads.items():
            reading = self.options if name == "file" else {}
            check_upload(content, self.limits, f"the {name}", reading)

    def __call__(self) -> Answer:
        from .._results.base import FIGURES

        start, prompts = time.perf_counter(), dict(self.uploads)
        image = prompts.pop("file")
        with collect_warnings() as caught:
            result = JOBS[self.job].run(image, {**self.options, **prompts, "out": None})
            content = self.encode(result)
        figures = {name: getattr(result, name) for name in (*FIGURES, "model")}
        if is_file(figures["model"]):  # A client need not know the server's folders.
            figures["model"] = figures["model"].replace("\\", "/").rpartition("/")[2]
        figures |= {"seconds": round(time.perf_counter() - start, 4)}
        return Answer(content, figures | {"warnings": [*dict.fromkeys(caught)]})


def merged_options(server: Mapping[str, Any], request: Mapping[str, Any]) -> dict[str, Any]:
    """Put a request's options over the server's. It may name only a model of the table."""
    options = {**server, **request}
    if "model" not in request:
        return options
    try:
        options["model"] = canonical(request["model"])
    except ValueError:
        raise ValueError(
            f"model must be {either([AUTO, *MODELS])}; to use a model's file, start the server "
            "with --model, and name none in the request"
        ) from None
    if options["model"] == with_default(server.get("model", DEFAULT)):
        return options
    return {name: value for name, value in options.items() if name not in _MODEL_OPTIONS}


def check_model(options: Mapping[str, Any]) -> None:
    """Refuse the server's options if every request would fail with them."""
    check_model_options(model := with_default(options.get("model", DEFAULT)), options)
    if is_file(model):
        as_model(model, options)
    if "device" in options:
        from .._models.runtime import provider_of

        provider_of(options["device"])


def warm_up(options: Mapping[str, Any]) -> None:
    """Load what a worker's first image would wait for. With "auto", download nothing yet."""
    from .._jobs import segment  # noqa: F401
    from .._models.auto import has_downloaded_dino

    if (model := with_default(options.get("model", DEFAULT))) != AUTO:
        as_model(model, options).load()
    elif has_downloaded_dino():
        as_model("dino", options).load()
