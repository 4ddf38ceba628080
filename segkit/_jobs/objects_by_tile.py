"""The job `objects` on an image that is too large for memory."""

import math
from dataclasses import replace

import numpy as np

from .._core.parallel import Workers
from .._core.prompt import unprompted
from .._io.annotations.region import Region
from .._io.zarr.zarr_writer import stored_values
from .._pipeline.builder import Preview, Stopwatch
from .._pipeline.instances.selection import Coverage, Selection
from .._pipeline.options import ObjectsCall
from .._pipeline.pipeline import Pipeline
from .._pipeline.streaming.objects import find_by_tile
from .._pipeline.streaming.packed import PackedLabels
from .._pipeline.streaming.survey import for_size, survey_of, weighted_mean
from .._results.tiled_objects import TiledObjects
from .._solver.checks import certificate


def objects_by_tile(
    pipeline: Pipeline,
    options: ObjectsCall,
    selection: Selection,
    region: Region | None,
    workers: Workers,
) -> TiledObjects:
    """The options have been checked."""
    image, clock = pipeline.image, Stopwatch()
    survey = survey_of(image, workers)
    clock.lap("image")
    problem, found, diameter = find_by_tile(
        pipeline, survey, options["diameter"], selection, region, options["eps"], workers
    )
    clock.lap("solve")
    packed = PackedLabels(image.shape, [one.labels for one in found])
    energy = math.fsum(one.energy for one in found)
    bound, ratio = certificate(energy, math.fsum(one.lower_bound for one in found), 2, energy)
    names = ["region"] * bool(region) + ["confidence"] * bool(diameter)
    overview, stored = survey.overview, {}
    if options["out"] is not None:
        stored["labels"] = stored_values(options["out"], packed, image.metadata, workers)
    return TiledObjects(
        **stored,
        energy=energy,
        lower_bound=bound,
        ratio=ratio,
        problem=problem,
        times=clock.times,
        model=pipeline.model_name,
        confidence=weighted_mean((x.confidence for x in found), (len(x.sizes) for x in found)),
        diameter=diameter,
        _picture=image,
        _coverage=Coverage(*np.sum([one.coverage for one in found], axis=0).tolist()),
        _packed=packed,
        _areas=np.concatenate([one.sizes for one in found]),
        _columns=[{name: one.tags.get(name, one.sizes) for name in names} for one in found],
        _preview=Preview(overview, unprompted(overview.shape), packed.overview(survey.steps) > 0),
        _workers=for_size(replace(workers, executor=None), image),
    )
