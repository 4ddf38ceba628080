"""The start page in Chromium: photographs go in, and cut-outs come out."""

import io
from zipfile import ZipFile

import numpy as np
import pytest
from browsing import expect, served
from PIL import Image
from scenes import disc, iou

pytestmark = pytest.mark.slow

# Playwright cannot drag from outside the page, or put a file on the clipboard.
GIVE_FILE = """([type, name, bytes]) => {
    const data = new DataTransfer();
    data.items.add(new File([new Uint8Array(bytes)], name));
    const options = { dataTransfer: data, clipboardData: data };
    dispatchEvent(new (type === "drop" ? DragEvent : ClipboardEvent)(type, options));
}"""


def test_photographs_become_cutouts_on_the_chosen_background(tmp_path):
    image, truth = disc()
    Image.fromarray(image).save(photograph := tmp_path / "chosen.png")
    (notes := tmp_path / "notes.png").write_text("no picture")
    with served("-o", tmp_path / "out") as (visit, _), visit() as tab:
        tab.choose_files("Choose photographs", [notes, photograph])
        tab.wait_for_text("notes.png is not an image")
        tab.button("Dismiss").click()
        for how, name in [("drop", "dropped.png"), ("paste", "pasted.png")]:
            tab.page.evaluate(GIVE_FILE, [how, name, [*photograph.read_bytes()]])
        expect(tab.button("Download")).to_have_count(3)

        name, content = tab.download(tab.card("pasted.png").get_by_role("button", name="Download"))
        assert name == "pasted.cutout.png"
        assert iou(np.asarray(Image.open(io.BytesIO(content)))[..., 3] > 127, truth) > 0.95

        tab.card("dropped.png").get_by_role("button", name="Remove").click()
        expect(tab.page.locator(".card")).to_have_count(2)
        assert not [*(tmp_path / "out").glob("dropped*")]

        other = tab.another()
        other.button("White").click()
        expect(other.button("White")).to_have_attribute("aria-pressed", "true")
        tab.page.evaluate("dispatchEvent(new Event('focus'))")
        expect(tab.button("White")).to_have_attribute("aria-pressed", "true")
        archive = ZipFile(io.BytesIO(tab.download(tab.button("Download all"))[1]))
        assert sorted(name.split(".")[0] for name in archive.namelist()) == ["chosen", "pasted"]
        cutout = np.asarray(Image.open(archive.open(archive.namelist()[0])))
        assert cutout[0, 0].tolist() == [255, 255, 255]
        assert cutout[30, 36].tolist() == image[30, 36].tolist()
