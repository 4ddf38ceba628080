"""Every snippet and example runs."""

import ast
import importlib.util
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from clips import encode
from PIL import Image
from scenes import ball, disc, disc_seeds

from segkit._cli import main
from segkit._cli.parser import parse

ROOT = Path(__file__).parents[1]
PAGES = {p.name: p.read_text("utf-8") for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
# A snippet that needs an extra or a download names it after the language.
EXTRAS = {"sam": "transformers", "zarr": "zarr"}
NEEDS_DINO = "dino|--least-confident|^track"
COMMANDS = sorted(
    {
        c
        for text in PAGES.values()
        for c in re.findall("^segkit ((?:segment|partition|objects|track|edit) .*)", text, re.M)
    }
)


def is_here(extra, request):
    if extra != "dino":
        return importlib.util.find_spec(EXTRAS[extra])
    with suppress(pytest.skip.Exception):
        return request.getfixturevalue("dino")


def slow_if(is_slow, value):
    return pytest.param(value, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize(
    "page",
    [
        slow_if(re.search(r"```python \w", text), name)
        for name, text in sorted(PAGES.items())
        if "```python" in text
    ],
)
def test_python_snippets(page, request):
    namespace = {"__name__": "__main__"}
    for extra, snippet in re.findall("```python ?(\\w*)\n(.*?)```", PAGES[page], re.DOTALL):
        if not extra or is_here(extra, request):
            exec(snippet, namespace)


@pytest.mark.parametrize("command", [slow_if(re.search(NEEDS_DINO, c), c) for c in COMMANDS])
def test_commands(command, no_window, request):
    if re.search(NEEDS_DINO, command):
        request.getfixturevalue("dino")
    if ".mp4" in command:
        pytest.importorskip("av", reason="needs the video extra")
        encode("clip.mp4", np.array([disc()[0]] * 2))
    if ".zarr" in command:
        zarr = pytest.importorskip("zarr", reason="needs the zarr extra")
        zarr.create_array("in.zarr", data=disc()[0])
    Path("photos").mkdir()
    for name in ("photo.jpg", "photos/a.jpg"):
        Image.fromarray(disc()[0]).save(name)
    Image.fromarray(disc_seeds()).save("strokes.png")
    tifffile.imwrite("cells.tif", np.array([disc()[1]] * 2, np.uint8), photometric="minisblack")
    volume, truth = ball()
    tifffile.imwrite("scan.tif", volume)
    tifffile.imwrite("seeds.tif", 2 - truth.astype(np.uint8))
    words = shlex.split(command)
    if "--least-confident" in command:
        main(["segment", *words[1:4], "--model", "dino"])
    if parse(words).command == "segment" and parse(words).scheduler:
        # The cluster's own tests choose a free port.
        words = words[:-2]
    assert main(words) == 0


def anchors(text):
    """Name a page's headings as GitHub and the site do."""
    headings = re.findall("^#+ (.*)", re.sub("```.*?```", "", text, flags=re.DOTALL), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = folder / (target or page)
        assert path.exists(), target
        assert not anchor or anchor in anchors(PAGES[path.name]), f"{target}#{anchor}"


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([^)#]+)", PAGES["README.md"]))
    assert linked == set(PAGES) - {"README.md", "index.md"}


@pytest.mark.slow
def test_the_additions_on_the_contributing_page():
    shutil.copytree(ROOT / "segkit", "segkit", ignore=shutil.ignore_patterns("__pycache__"))
    blocks = re.findall(
        r"```py\n# (?:In (\w+), in )?(\S+)\n(.*?)```", PAGES["contributing.md"], re.S
    )
    assert len(blocks) == 6
    for table, name, code in blocks:
        path, start = Path(name), f"\n{table} = {{\n"
        text = path.read_text("utf-8").replace(start, start + code) if table else code
        path.write_text(text, "utf-8")
    Image.fromarray(disc()[0]).save("photo.png")
    # With -m, the copy in the current folder is imported in place of the installed package.
    command = "segkit solid photo.png --model bright -o table.tsv"
    subprocess.run([sys.executable, "-m", *command.split()], check=True)
    header, _ = Path("table.tsv").read_text().splitlines()
    assert "area" in header.split("\t")


@pytest.fixture
def example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_quickstart(example):
    assert "<= optimum <=" in example("quickstart.py")
    assert Path("quickstart.png").exists()


def test_own_unaries(example):
    assert "Solution(selected=" in example("own_unaries.py")
    assert Path("own_unaries.png").exists()


def test_own_model(example):
    assert "Segmentation(selected=" in example("own_model.py")
    assert Path("own_model.png").exists()


@pytest.mark.slow
def test_where_eps_matters(example):
    rows = [line.split() for line in example("where_eps_matters.py").splitlines()]
    photograph, hypergraph = (
        [row for row in rows if kind in row[1:3]][:3] for kind in ("photograph", "hypergraph")
    )
    assert max(float(row[-4]) for row in photograph) < 1.001
    assert float(hypergraph[0][-1]) > 1.05 > 1.01 > float(hypergraph[2][-1])


def test_other_models(example):
    assert "wrote" in example("other_models.py")
    assert Path("other_models.png").exists()


def test_several_labels(example):
    assert "Partition(6 labels" in example("several_labels.py")
    assert Path("several_labels.png").exists()


def test_count_cells(example):
    assert example("count_cells.py").startswith("48 cells")


def test_boxes_to_coco(example):
    found = re.findall(r"a (\w+) coin of (\d+)", example("boxes_to_coco.py"))
    assert [size for size, area in found] == ["large", "small"] * 2
    assert all((int(area) > 2000) == (size == "large") for size, area in found)


def test_every_image_is_made_by_the_script():
    script = (ROOT / "docs" / "make_assets.py").read_text("utf-8")
    made = re.findall(r'(?:row\(\s*|folder / )"([\w-]+\.(?:jpg|png))"', script)
    screenshots = "editor.jpg", "napari.jpg", "web-editor.jpg", "web-objects.jpg"
    assert {*made, *screenshots} == {p.name for p in ROOT.glob("assets/*")}
    # Drawing is slow, so check only that the private names which the script uses still exist.
    imports = [line for line in ast.parse(script).body if isinstance(line, ast.ImportFrom)]
    exec(ast.unparse(ast.Module(imports, [])), {})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ratio"), [("smallplant", "1.0039823"), ("octopus", "1.0028398")])
def test_the_papers_table(example, data, name, ratio):
    assert example(f"{name}.py", "--rows", 1).count(ratio) == 2
    assert Path(f"{name}.png").exists()


def test_missing_data_gets_one_line(example, monkeypatch):
    monkeypatch.setenv("SEGKIT_DATA", "nowhere")
    with pytest.raises(SystemExit, match=r"^\S+ is missing; save https://.*$"):
        example("octopus.py")
    Path("hyperedges-bad.txt").write_text("1,2\n0,1\n")
    with pytest.raises(SystemExit, match="line 2: expected numbers from 1"):
        example("clustering.py", "hyperedges-bad.txt")


def f1_scores(output):
    return [float(re.search(r"\d\.\d\d", line)[0]) for line in output.splitlines()[2:]]


def test_clustering_on_planted_classes(example):
    reference, *found = f1_scores(example("clustering.py", "--classes", 2))
    assert len(found) == 8
    assert min(found) > max(reference, 0.9)


@pytest.mark.slow
def test_clustering_on_the_high_school(example, data):
    path = data / "hypergraphs" / "hyperedges-contact-high-school-classes.txt"
    reference, *found = f1_scores(example("clustering.py", path))
    assert min(found) > max(reference, 0.88)
