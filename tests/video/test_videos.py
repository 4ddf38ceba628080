"""Video files as cameras, recorders and editors write them, and the videos made from them."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from clips import heard, ious, line, played, record, scene
from PIL import Image

import segkit
from segkit._io.video.video_reader import TruncatedVideo, frames_of

av = pytest.importorskip("av", reason="needs the video extra")

FRAMES, TRUTHS = scene(line((30, 30), (40, 74), 12))
FEW = FRAMES[:3]
ORANGE = 230, 130, 30
MP2 = {"codec": "mp2"}
# For each name, the codecs of the pictures and of the sound.
KINDS = {
    "h264.ts": ("libx264", "aac"),
    "h264.m2ts": ("libx264", "ac3"),
    "mpeg2.ts": ("mpeg2video", "mp2"),
    "mpeg2.mpg": ("mpeg2video", "mp2"),
    "mpeg4.avi": ("mpeg4", "libmp3lame"),
    "h264.avi": ("libx264", "pcm_s16le"),
    "h264.flv": ("libx264", "aac"),
    "h264.mkv": ("libx264", "flac"),
    "vp8.webm": ("libvpx", "libopus"),
    "wmv2.wmv": ("wmv2", "mp2"),
    "bare.h264": ("libx264", None),
}


def track(frames, mask=TRUTHS[0], **options):
    return segkit.track(frames, mask, model="colour", **options)


def seconds_of(name):
    with av.open(name) as file:
        return file.duration / av.time_base


def record_kind(name, frames=FRAMES, **sound):
    codec, audio = KINDS[name]
    record(name, frames, codec, sounds=[{"codec": audio, **sound}] if audio else [])


@pytest.mark.parametrize("name", KINDS)
def test_a_whole_video_is_read_to_its_end_even_if_its_sound_is_longer(name):
    record_kind(name, seconds=2)
    Path(name).write_bytes(Path(name).read_bytes().replace(b"DURATION", b"XURATION"))
    frames = list(frames_of(Path(name)))
    assert len(frames) == len(FRAMES)
    np.testing.assert_allclose(np.diff([one.time for one in frames[1:]]), 0.04, atol=2e-3)
    np.testing.assert_allclose(frames[0].read()[0][30, 30], ORANGE, atol=15)


@pytest.mark.parametrize("name", KINDS)
def test_a_video_that_is_cut_short_says_so_and_gives_only_whole_frames(name):
    record_kind(name, scene(line((30, 30), (40, 130), 30), noise=8)[0])
    whole = [one.read()[0] for one in frames_of(Path(name))]
    content = Path(name).read_bytes().replace(b"DURATION", b"XURATION")
    # x264's output varies between runs. An odd length never ends between two transport packets.
    Path(name).write_bytes(content[: len(content) * 6 // 10 | 1])
    frames = []
    with pytest.raises(TruncatedVideo, match="breaks off"):
        frames.extend(frames_of(Path(name)))
    assert 2 < len(frames) < 30
    assert all(any(np.array_equal(one.read()[0], other) for other in whole) for one in frames)


def test_a_g_in_the_data_does_not_hide_a_cut_in_a_transport_stream():
    record_kind("h264.ts")
    # A null packet holds no frame, so only the container shows the cut.
    null = b"G\x1f\xff\x10" + b"\xff" * 184
    content = Path("h264.ts").read_bytes() + null[:100] + b"G" + null[101:] + null[:100]
    Path("h264.ts").write_bytes(content)
    with pytest.raises(TruncatedVideo, match="breaks off"):
        list(frames_of(Path("h264.ts")))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in KINDS if KINDS[name][1]])
def test_every_source_gives_every_format_its_length_and_sound(name):
    record_kind(name)
    result = track(name)
    for output in ("out.mp4", "out.mov", "out.mkv", "out.webm"):
        result.save(output)
        (_, times), (sound_times, pitches) = played(output), heard(output)
        assert len(times) == 12
        assert abs(times[0] - sound_times[0]) < 0.13
        assert seconds_of(output) == pytest.approx(0.48, abs=0.14)
        assert np.median(pitches) == pytest.approx(440, abs=10)


@pytest.mark.parametrize("name", ["in.avi", "in.mkv"])
def test_a_title_in_another_code_page(name):
    record(name, FEW, "mpeg4", metadata={"title": "Stra_e"})
    Path(name).write_bytes(Path(name).read_bytes().replace(b"Stra_e", "Straße".encode("cp1252")))
    assert len(track(name, out="out.mp4")) == 3


@pytest.mark.parametrize("tags", [{}, {"colorspace": 1}, {"colorspace": 9}])
def test_colours_are_read_by_the_matrix_of_the_file(tags):
    record("in.mp4", np.full((2, 32, 32, 3), (40, 200, 60), np.uint8), **tags)
    np.testing.assert_allclose(
        next(frames_of(Path("in.mp4"))).read()[0][9, 9], (40, 200, 60), atol=5
    )


@pytest.mark.parametrize(
    ("codec", "layout", "gain"),
    [("ffv1", "yuv444p12le", 0.2), ("ffv1", "gbrp12le", 1), ("prores_ks", "yuva444p10le", 1)],
)
def test_a_deep_video_s_cut_out_is_not_stretched(codec, layout, gain):
    record("in.mkv", frames := (gain * FEW).astype(np.uint8), codec, layout)
    track("in.mkv", cutout="out.mkv")
    shown = played("out.mkv", "rgba")[0][0]
    np.testing.assert_allclose(shown[30, 30], [*frames[0, 30, 30], 255], atol=4)


def test_a_dim_deep_video_is_stretched():
    record("in.mkv", 4 * FEW.astype(np.uint16), "ffv1", "gbrp16le")
    track("in.mkv", cutout="out.mkv")
    assert played("out.mkv")[0][0, 30, 30, 0] > 200


@pytest.mark.parametrize(
    ("name", "codec", "layout"),
    [
        ("in.mkv", "ffv1", "bgra"),
        ("in.mov", "qtrle", "argb"),
        ("in.mov", "prores_ks", "yuva444p10le"),
        ("in.webm", "libvpx-vp9", "yuva420p"),
    ],
)
def test_alpha_is_kept(name, codec, layout):
    alpha = np.full((*FEW.shape[:3], 1), 255, np.uint8)
    alpha[:, :26], alpha[:, 34:] = 0, 128
    record(name, np.concatenate([FEW, alpha], axis=-1), codec, layout)
    track(name, cutout="out.mkv")
    shown = played("out.mkv", "rgba")[0][0, [22, 30, 37], 30, 3]
    np.testing.assert_allclose(shown, [0, 255, 128], atol=6)


def test_an_unused_alpha_channel_hides_nothing():
    record("in.mkv", np.pad(FEW, [(0, 0)] * 3 + [(0, 1)]), "ffv1", "bgra")
    assert ious(track("in.mkv").labels, TRUTHS[:3]).min() > 0.9


def encoded_light(light, transfer):
    """The curves of BT.2100, for light that is 1 at the reference white of BT.2408."""
    if transfer == "PQ":
        power = (0.0203 * light) ** (1305 / 8192)
        return ((107 / 128 + 2413 / 128 * power) / (1 + 2392 / 128 * power)) ** (2523 / 32)
    if transfer == "HLG":
        scaled, a = 3.1796 * light, 0.17883277
        logarithm = a * np.log(np.maximum(scaled, 1) - 1 + 4 * a) + 0.5 - a * np.log(4 * a)
        return np.where(scaled < 1, np.sqrt(scaled) / 2, logarithm)
    return light ** (1 / 2.2)


def to_xyz(*primaries):
    """Derive the matrix of a colour space from its chromaticities, with the white D65."""
    columns = np.array([(x / y, 1, (1 - x - y) / y) for x, y in (*primaries, (0.3127, 0.329))]).T
    return columns[:, :3] * np.linalg.solve(columns[:, :3], columns[:, 3])


@pytest.mark.parametrize(("transfer", "gamut"), [("HLG", 9), ("PQ", 9), ("SDR", 9), ("SDR", 12)])
def test_hdr_and_wide_gamuts_are_converted(transfer, gamut):
    colours = np.array([(200, 90, 40), (50, 170, 70), (128, 128, 128), (30, 30, 30)])
    wide = {
        9: to_xyz((0.708, 0.292), (0.17, 0.797), (0.131, 0.046)),
        12: to_xyz((0.68, 0.32), (0.265, 0.69), (0.15, 0.06)),
    }[gamut]
    matrix = np.linalg.solve(wide, to_xyz((0.64, 0.33), (0.3, 0.6), (0.15, 0.06)))
    light = np.vstack([(colours / 255) ** 2.2 @ matrix.T, [[1] * 3, [3] * 3]])
    signal = np.rint(65535 * encoded_light(light, transfer).clip(0, 1)).astype(np.uint16)
    frame = np.tile(signal.repeat(16, axis=0), (32, 1, 1))
    tags = {"color_trc": {"HLG": 18, "PQ": 16, "SDR": 1}[transfer], "color_primaries": gamut}
    record("in.mp4", [frame], layout="yuv420p10le", options={"qp": "0"}, colorspace=9, **tags)
    track("in.mp4", np.ones(frame.shape[:2], bool), cutout="out.mkv")
    shown = played("out.mkv")[0][0, 16, 8::16]
    np.testing.assert_allclose(shown[:4], colours, atol=7)
    # White stays bright, and a highlight is brighter still.
    assert shown[4].min() > 230
    assert transfer == "SDR" or shown[5].min() > shown[4].max() + 8


@pytest.mark.parametrize("aspect", ["4/3", "8/9"])
def test_every_format_has_the_shape_of_its_source(aspect):
    record("in.mp4", FEW, sample_aspect_ratio=Fraction(aspect))
    result = track("in.mp4")
    for name in ("a.mp4", "a.mov", "a.mkv", "a.webm", "cut.mov", "cut.mkv", "cut.webm"):
        result.save(name, cutout="cut" in name)
        with av.open(name) as file:
            video = file.streams.video[0]
            shape = video.width * (video.sample_aspect_ratio or 1) / video.height
        assert shape == pytest.approx(160 / 96 * Fraction(aspect), rel=0.01), name


@pytest.mark.parametrize("name", ["a.mp4", "a.mov", "a.mkv", "a.webm"])
def test_odd_sides_are_written_as_browsers_play_them(name):
    everything = np.ones((95, 159), bool)
    track(FEW[:, :95, :159], everything, cutout=name, background="black")
    with av.open(name) as file:
        assert file.streams.video[0].format.name == "yuv420p"
    shown = played(name)[0][0]
    assert np.abs(shown[:95, :159] - FEW[0, :95, :159]).mean() < 4
    assert np.abs(shown[-1] - shown[-2]).mean() < 4


@pytest.mark.parametrize("name", ["in.ts", "in.mkv", "in.mp4"])
def test_the_video_of_a_late_clock_starts_at_once(name):
    record(name, FRAMES[:6], start=900, sounds=[{}])
    result = track(name)
    assert result.timestamps[0] == pytest.approx(900, abs=0.1)
    for output in ("out.mp4", "out.webm"):
        result.save(output)
        assert seconds_of(output) < 0.35
        assert abs(played(output)[1][0] - heard(output)[0][0]) < 0.05


@pytest.mark.parametrize("start", [0, 5, 700])
@pytest.mark.parametrize(("suffix", "codec"), [(".ts", "libx264"), (".mpg", "mpeg2video")])
def test_joined_parts_keep_their_frames_and_their_sound(suffix, codec, start):
    record("a" + suffix, FRAMES[:6], codec, start=5, sounds=[MP2])
    record("b" + suffix, FRAMES[6:], codec, start=start, sounds=[MP2 | {"pitch": 900}])
    Path("in").write_bytes(Path("a" + suffix).read_bytes() + Path("b" + suffix).read_bytes())
    result = track("in", out="out.mp4")
    assert result.stopped is None
    assert ious(result.labels, TRUTHS).min() > 0.85
    np.testing.assert_allclose(np.diff(result.timestamps), 0.04, atol=1e-3)
    times, pitches = heard("out.mp4")
    assert times[np.argmax(pitches > 800)] == pytest.approx(played("out.mp4")[1][6], abs=0.05)


def test_a_recording_that_starts_between_key_frames_or_has_lost_packets():
    record("whole.ts", FRAMES, options={"g": "4", "bf": "0"})
    content = Path("whole.ts").read_bytes()
    at = len(content) // 188 // 6 * 188
    Path("late.ts").write_bytes(content[:564] + content[at:])
    frames = [one.read()[0] for one in frames_of(Path("late.ts"))]
    np.testing.assert_array_equal(frames, played("whole.ts")[0][4:])
    with av.open("whole.ts") as file:
        at = [packet.pos for packet in file.demux(video=0)][4] + 188 * 5
    Path("lossy.ts").write_bytes(content[:at] + content[at + 188 * 3 :])
    with pytest.warns(UserWarning, match="damaged near frame 4"):
        assert len(list(frames_of(Path("lossy.ts")))) == 12


def test_frames_that_change_size_get_the_first_size():
    record("a.ts", FRAMES[:3])
    record("b.ts", [np.array(Image.fromarray(one).resize((120, 72))) for one in FRAMES[3:6]])
    Path("in.ts").write_bytes(Path("a.ts").read_bytes() + Path("b.ts").read_bytes())
    assert ious(track("in.ts").labels, TRUTHS[:6]).min() > 0.85


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv"])
@pytest.mark.parametrize(("held", "sounds"), [(50, []), (1, [{"seconds": 2.08}])])
def test_a_held_last_frame_and_a_longer_sound_are_kept(name, held, sounds):
    record(name, FEW, held=held, sounds=sounds, options={"bf": "0"})
    result = track(name)
    for output in ("out.mp4", "out.mkv", "out.webm"):
        result.save(output)
        assert seconds_of(output) == pytest.approx(2.08, abs=0.06)


@pytest.mark.parametrize("rate", [8000, 11025, 22050])
def test_sound_of_a_low_rate(rate):
    record("in.avi", FRAMES[:6], "mpeg4", sounds=[{"codec": "libmp3lame", "rate": rate}])
    result = track("in.avi")
    for output in ("out.mp4", "out.mov", "out.mkv"):
        result.save(output)
        assert np.median(heard(output)[1]) == pytest.approx(440, abs=15)


@pytest.mark.parametrize("name", ["in.mkv", "in.mp4"])
def test_the_default_sound_is_kept(name):
    record(name, FEW, sounds=[{}, {"pitch": 700, "default": True}, {"pitch": 1000}])
    track(name, out="out.mp4")
    assert np.median(heard("out.mp4")[1]) == pytest.approx(700, abs=15)
