import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from scenes import ball, disc, disc_seeds, iou

import segkit
from segkit._io.inputs import load_image

IMAGE, TRUTH = disc()
DEEP = np.random.default_rng(0).integers(0, 2**16, (6, 7, 3), np.uint16)
# JPEG and WebP bleed colour by a pixel, which is an eighth of this small disc.
LOSSY_IOU = 0.85
# How a camera would store an upright image under each EXIF orientation.
STORED = {
    1: lambda x: x,
    2: np.fliplr,
    3: lambda x: np.rot90(x, 2),
    4: np.flipud,
    5: lambda x: x.swapaxes(0, 1),
    6: np.rot90,
    7: lambda x: np.rot90(x, 2).swapaxes(0, 1),
    8: lambda x: np.rot90(x, -1),
}


def png(width, height, depth, rows):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        *[(kind, "RGB") for kind in ("JPEG", "PNG", "TIFF", "WEBP", "AVIF", "BMP", "GIF", "PPM")],
        *[("JPEG", "CMYK"), ("TIFF", "CMYK"), ("TIFF", "P"), ("PNG", "P"), ("PNG", "RGBA")],
    ],
)
def test_formats_are_recognised_by_content(kind, mode):
    Image.fromarray(IMAGE).convert(mode).save("photo.NPY", kind)
    result = segkit.segment("photo.NPY")
    assert np.abs(result.image - IMAGE.astype(int)).mean() < 16
    assert iou(result.mask, TRUTH) > LOSSY_IOU


def test_lab_and_lzw_tiff():
    profiles = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    to_lab = ImageCms.buildTransform(*profiles, "RGB", "LAB")
    ImageCms.applyTransform(Image.fromarray(IMAGE), to_lab).save("lab.tif")
    assert np.abs(load_image("lab.tif").pixels - IMAGE.astype(int)).mean() < 2
    for array in (IMAGE, DEEP[..., 0], DEEP[..., 0].astype(np.float32) / 7):
        Image.fromarray(array).save("lzw.tif", compression="tiff_lzw")
        np.testing.assert_array_equal(load_image("lzw.tif").pixels.squeeze(), array)


@pytest.mark.parametrize("array", [DEEP, DEEP[..., 0], DEEP / 7, DEEP[..., 0].astype(np.int16)])
def test_depth_is_kept(array):
    tifffile.imwrite("a.tif", array, byteorder=">", photometric="rgb" if array.ndim == 3 else None)
    np.save("a.npy", array)
    for path in ("a.tif", Path("a.npy")):
        np.testing.assert_array_equal(load_image(path).pixels.squeeze(), array)


def test_16_bit_png_and_ppm():
    rows = [row.astype(">u2").tobytes() for row in DEEP]
    plain = " ".join(map(str, DEEP.ravel())).encode()
    for content in (
        png(7, 6, 16, b"\0" + b"\0".join(rows)),
        b"P6 7 6 65535\n" + b"".join(rows),
        b"P3\n# a comment\n7 6\n65535\n" + plain,
    ):
        np.testing.assert_array_equal(load_image(content).pixels, DEEP)


@pytest.mark.parametrize("grey", [DEEP[..., 0], IMAGE[..., 0]], ids=["16 bits", "8 bits"])
def test_a_transparent_grey_level(grey):
    Image.fromarray(grey).save("a.png", transparency=int(grey[2, 3]))
    image = load_image("a.png")
    np.testing.assert_array_equal(image.transparent, grey == grey[2, 3])
    np.testing.assert_array_equal(image.pixels[..., 0], grey)


def test_deep_avif():
    Path("a.avif").write_bytes(imagecodecs.avif_encode(IMAGE * np.uint16(4), 100, bitspersample=10))
    result = segkit.segment("a.avif")
    assert np.abs(result.image / 4 - IMAGE).mean() < 1
    assert np.abs(result.cutout()[30, 36, :3] / 257 - IMAGE[30, 36]).max() < 2


def test_bytes_and_open_files():
    Image.fromarray(IMAGE).save(written := io.BytesIO(), "PNG")
    Image.fromarray(disc_seeds()).save(seeds := io.BytesIO(), "PNG")
    for source in (written, written.getvalue(), written.getbuffer()):
        result = segkit.segment(source, seeds=seeds)
        np.testing.assert_array_equal(result.image, IMAGE)
        np.testing.assert_array_equal(result.seeds, disc_seeds())
    assert written.tell() == len(written.getvalue())
    with pytest.raises(TypeError, match="mode 'rb'"):
        segkit.segment(io.StringIO("a"))
    with pytest.raises(ValueError, match="the data is not an image"):
        segkit.segment(b"photo.png")


@pytest.mark.parametrize(
    "entry", [(282, 2, 2, b"7"), (282, 7, 1, b"7"), (305, 3, 1, b"7"), (296, 2, 2, b"2")]
)
def test_an_exif_entry_of_the_wrong_type_is_ignored(entry):
    entries = {274: (274, 3, 1, b"\6"), 296: (296, 3, 1, b"\2"), entry[0]: entry}
    table = b"".join(struct.pack("<HHI4s", *entries[tag]) for tag in sorted(entries))
    exif = b"Exif\0\0II*\0" + struct.pack("<IH", 8, len(entries)) + table + bytes(4)
    Image.fromarray(STORED[6](IMAGE)).save("a.jpg", exif=exif)
    assert np.abs(load_image("a.jpg").pixels - IMAGE.astype(int)).mean() < 10


def test_too_little_memory_is_not_reported_as_damage(monkeypatch):
    np.save("a.npy", np.zeros((2000, 2000)))
    monkeypatch.setattr("segkit._core.memory.available", lambda: 2**20)
    with pytest.raises(MemoryError, match="only 1 MiB is available"):
        segkit.segment("a.npy")


def test_alpha_and_bands():
    grey_alpha = np.dstack([IMAGE[..., 0], TRUTH * np.uint8(255)])
    for name in ("a.png", "a.tif"):
        Image.fromarray(grey_alpha).save(name)
        np.testing.assert_array_equal(load_image(name).transparent, ~TRUTH)
    bands = np.concatenate([IMAGE.transpose(2, 0, 1), [TRUTH]])
    tifffile.imwrite("bands.tif", bands, imagej=True, metadata={"axes": "CYX"})
    image = load_image("bands.tif")
    assert image.alpha is None
    np.testing.assert_array_equal(image.pixels[..., 3], TRUTH)


@pytest.mark.parametrize("orientation", STORED)
@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_exif_turns_the_image_and_its_seeds_upright(orientation, suffix):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(STORED[orientation](IMAGE)).save(f"photo.{suffix}", exif=exif)
    Image.fromarray(STORED[orientation](disc_seeds())).save("seeds.png", exif=exif)
    with Image.open(f"photo.{suffix}") as opened:
        for image in (f"photo.{suffix}", opened):
            result = segkit.segment(image, seeds="seeds.png")
            np.testing.assert_array_equal(result.seeds, disc_seeds())
            assert np.abs(result.image - IMAGE.astype(int)).mean() < 10
            assert iou(result.mask, TRUTH) > LOSSY_IOU


@pytest.mark.parametrize("pages", [2, 9])
def test_pages_make_a_volume(pages):
    volume = ball()[0][:pages].clip(0, 255).astype(np.uint8)
    first, *rest = map(Image.fromarray, volume)
    first.save("lzw.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    with tifffile.TiffWriter("paged.tif") as file:
        for plane in volume:
            file.write(plane)
        file.write(volume[0, ::4, ::4], subfiletype=1)
    with Image.open("paged.tif") as opened:
        for source in ("lzw.tif", "paged.tif", opened):
            np.testing.assert_array_equal(load_image(source).pixels[..., 0], volume)


def test_what_is_not_one_image_is_refused():
    first, second = Image.fromarray(IMAGE), Image.fromarray(255 - IMAGE)
    first.save("pages.tif", save_all=True, append_images=[second.resize((9, 9))])
    first.save("moving.gif", save_all=True, append_images=[second])
    tifffile.imwrite("movie.tif", np.zeros((2, 5, 6, 7), "u1"), metadata={"axes": "TZYX"})
    np.save("objects.npy", np.array([{}, None]))
    Path("notes.jpg").write_text("BMW is not an image")
    for path, message in {
        "pages.tif": "2 sets of pages that differ in size",
        "moving.gif": "animation of 2 frames",
        "movie.tif": "2 time points",
        "objects.npy": "Python objects",
        "notes.jpg": "not an image that segkit reads",
        ".": "not a file",
    }.items():
        with pytest.raises(ValueError, match=message):
            segkit.segment(path)
    with pytest.raises(FileNotFoundError):
        segkit.segment("missing.png")


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "bmp", "gif", "npy", "pages.tif"])
@pytest.mark.parametrize("kept", [0.02, 0.5, 0.8])
def test_a_truncated_file_gives_a_one_line_error(suffix, kept, capfd):
    path, image = Path(f"cut.{suffix}"), Image.fromarray(IMAGE)
    if suffix == "npy":
        np.save(path, IMAGE)
    elif suffix == "pages.tif":
        image.save(path, save_all=True, append_images=[image] * 3, compression="tiff_lzw")
    else:
        image.save(path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"^cut\.\S+ is (truncated or damaged|not an image).*$"):
        segkit.segment(path)
    assert capfd.readouterr().err == ""


def test_the_pixel_limit_is_checked_from_the_header_and_can_be_raised(monkeypatch):
    Path("huge.png").write_bytes(png(30_000, 30_000, 8, b""))
    with pytest.raises(ValueError, match=r"900,000,000 pixels.*raise max_pixels"):
        segkit.segment("huge.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    np.save("a.npy", IMAGE)
    for name in ("a.png", "a.tif"):
        Image.fromarray(IMAGE).save(name)
    for name in ("a.png", "a.tif", "a.npy"):
        with pytest.raises(ValueError, match="over the limit of 4,799"):
            segkit.segment(name, max_pixels=4799)
        assert segkit.segment(name, max_pixels=4800).mask.any()
    assert Image.MAX_IMAGE_PIXELS == 10


@pytest.mark.filterwarnings("ignore:no object was found")
def test_every_file_of_the_format_collection(data):
    folders = [data / "formats" / name for name in ("exif", "pngsuite", "pillow")]
    paths = [path for folder in folders for path in folder.iterdir() if path.name != "LICENSE"]
    assert len(paths) == 197
    for path in paths:
        if path.name == "multipage.tiff":
            with pytest.raises(ValueError, match="pages that differ in size"):
                segkit.segment(path)
        else:
            with Image.open(path) as image:
                assert sorted(segkit.segment(path).mask.shape) == sorted(image.size), path


@pytest.mark.parametrize("name", ["Landscape", "Portrait"])
def test_eight_orientations_of_a_photograph(data, name):
    paths = [data / "formats" / "exif" / f"{name}_{n}.jpg" for n in range(1, 9)]
    first, *others = (load_image(path).pixels.astype(np.int16) for path in paths)
    assert max(np.abs(other - first).mean() for other in others) < 6
