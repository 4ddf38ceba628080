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


def record(path, frames, codec="libx264", layout="yuv420p", *, start=0, sounds=(), **settings):
    """Write 25 frames a second from `start`. Each sound is a dict of the arguments of `_tone`.

    Other settings are `held` (the last frame's length in frames), the encoder's `options`,
    `metadata`, and attributes of the codec.
    """
    import av

    held, options = settings.pop("held", 1), settings.pop("options", {})
    with av.open(str(path), "w") as file:
        file.metadata.update(settings.pop("metadata", {}))
        height, width = frames[0].shape[:2]
        size = {"height": height, "width": width, "pix_fmt": layout, "bit_rate": 2_000_000}
        stream = file.add_stream(codec, 25, options, **size, **settings)
        seconds = (len(frames) - 1 + held) / 25
        packets = [_tone(file, start, **{"seconds": seconds} | one) for one in sounds]
        video = []
        for number, pixels in enumerate(frames):
            names = {3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}[pixels.shape[-1]]
            name = names[pixels.itemsize - 1]
            if "colorspace" in settings:
                pixels, name = _yuv(pixels, settings["colorspace"]), "yuv444p16le"
            frame = av.VideoFrame.from_ndarray(pixels.copy(), name).reformat(format=layout)
            frame.pts, frame.time_base = round(25 * start) + number, Fraction(1, 25)
            video += stream.encode(frame)
        video += stream.encode(None)
        for packet in video:
            packet.duration = round((held if packet is video[-1] else 1) / 25 / packet.time_base)
        packets = [packet for track in (video, *packets) for packet in track]
        file.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))


def _yuv(pixels, matrix):
    """Convert RGB to 16 bits of limited range, by the matrix of BT.709 (1) or BT.2020 (9)."""
    red, blue = {1: (0.2126, 0.0722), 9: (0.2627, 0.0593)}[matrix]
    rgb = pixels / np.iinfo(pixels.dtype).max
    y = rgb @ (red, 1 - red - blue, blue)
    u, v = (rgb[..., 2] - y) / (1 - blue), (rgb[..., 0] - y) / (1 - red)
    return np.rint(256 * np.dstack([16 + 219 * y, 128 + 112 * u, 128 + 112 * v])).astype("<u2")


def _tone(file, start, seconds, codec="aac", rate=48_000, pitch=440, default=False):
    import av

    track = file.add_stream(codec, rate, layout="mono")
    track.disposition = int(default)
    wave = np.sin(2 * np.pi * pitch / rate * np.arange(round(rate * seconds))) / 2
    samples = av.AudioFrame.from_ndarray(wave[None].astype("f4"), "fltp", "mono")
    samples.sample_rate, samples.time_base = rate, Fraction(1, rate)
    samples.pts = round(start * rate)
    # A generator, so that no encoder is opened before all streams are added.
    return (packet for one in (samples, None) for packet in track.encode(one))


def played(path, layout="rgb24"):
    """Return the pixels and the times of a video's frames."""
    import av

    with av.open(path) as file:
        frames = list(file.decode(video=0))
    pixels = [frame.to_ndarray(format=layout) for frame in frames]
    return np.array(pixels, int), np.array([frame.time for frame in frames])


def heard(path):
    """Return the time and the pitch of each stretch of a video's only sound."""
    import av

    with av.open(path) as file:
        (track,) = file.streams.audio
        parts = list(file.decode(track))
    spectra = [np.abs(np.fft.rfft(one.to_ndarray()[0], one.rate)) for one in parts]
    return np.array([one.time for one in parts]), np.argmax(spectra, axis=1)
