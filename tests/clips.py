"""Synthetic clips whose true labels are known, and video files of them."""

from fractions import Fraction

import numpy as np
from scenes import ellipse
from scipy import ndimage

SHAPE = 96, 160
INKS = np.array([(0, 0, 0), (230, 130, 30), (200, 40, 170), (240, 240, 90)])


def scene(*paths, wall=None, radius=12, noise=3, inks=INKS, shape=SHAPE):
    """Move a disc along each path of centres, over a mottled background and behind a grey wall."""
    rng = np.random.default_rng(0)
    background = (40, 110, 120) + 60 * ndimage.gaussian_filter(rng.normal(size=shape), 2)[..., None]
    frames, truths = [], []
    for centres in zip(*paths, strict=True):
        truth = np.zeros(shape, np.uint8)
        for label, centre in enumerate(centres, start=1):
            truth[ellipse(shape, centre, (radius, radius))] = label
        image = np.where(truth[..., None], inks[truth], background)
        if wall is not None:
            image[:, wall], truth[:, wall] = 150, 0
        frames.append(rng.normal(image, noise).clip(0, 255).astype(np.uint8))
        truths.append(truth)
    return np.array(frames), np.array(truths)


def line(start, end, count):
    return np.linspace(start, end, count)


def ious(labels, truths, label=1):
    """A frame that rightly has none of the object scores 1."""
    ours, true = np.asarray(labels) == label, truths == label
    return ((ours & true).sum(axis=(1, 2)) + 1e-9) / ((ours | true).sum(axis=(1, 2)) + 1e-9)


def encode(path, frames, milliseconds=None, rotation=0, mirrored=False, sound=None, **options):
    import av

    milliseconds = np.arange(len(frames)) * 40 if milliseconds is None else milliseconds
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream("libx264", 25, {"crf": "8", "bf": "0"})
        stream.height, stream.width = frames.shape[1:3]
        stream.time_base = stream.codec_context.time_base = Fraction(1, 1000)
        if rotation or mirrored:
            stream.set_display_rotation(rotation, hflip=mirrored)
        track = file.add_stream(sound, 48000, layout="mono") if sound else None
        for pixels, time in zip(frames, milliseconds, strict=True):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), "rgb24")
            frame.pts, frame.time_base = int(time), Fraction(1, 1000)
            file.mux(stream.encode(frame))
        file.mux(stream.encode(None))
        if sound:
            tone = np.sin(np.arange(48 * (milliseconds[-1] + 40)) * 2 * np.pi * 440 / 48000) / 2
            samples = av.AudioFrame.from_ndarray(tone[None].astype("f4"), "fltp", "mono")
            samples.sample_rate, samples.pts = 48000, 0
            file.mux(track.encode(samples) + track.encode(None))
