"""The manual's examples run, and its links lead somewhere."""

import csv
import importlib.util
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hydra.utils import get_object
from PIL import Image
from skimage import data

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("docs/[mr]*/*.md")])
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, str(page), "exec"), names)


@each_page
def test_links_and_programs_exist(page):
    text = page.read_text(encoding="utf-8")
    links = [page.parent / target for target in re.findall(r"\]\((?!https?:)([^)#]+)", text)]
    programs = re.findall(r"-m (experiments\.\w+)", text)
    assert [path for path in links if not path.exists()] == []
    assert [name for name in programs if importlib.util.find_spec(name) is None] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_to_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if link[1] not in anchors(page.parent / (link[0] or page.name))] == []


def test_every_part_that_a_config_names_documents_its_parameters():
    configs = "".join(file.read_text(encoding="utf-8") for file in ROOT.glob("conf/**/*.yaml"))
    listed, missing = (ROOT / "docs/reference/parts.rst").read_text(encoding="utf-8"), []
    for target in sorted(set(re.findall(r"_target_: (deblur_torch[\w.]+)", configs))):
        part, (module, _, name) = get_object(target), target.rpartition(".")
        if target not in listed and name not in getattr(sys.modules[module], "__all__", ()):
            missing.append(target)
        if name == "gaussian_ssim" or (inspect.isclass(part) and "__init__" not in vars(part)):
            continue  # a metric's arguments are pictures, and inherited settings stand with the base
        section = (inspect.getdoc(part) or "").partition("Parameters\n---")[2]
        names = {
            word for line in re.findall(r"^([\w, ]+?)(?: :|$)", section, re.M) for word in line.split(", ")
        }
        settings = inspect.signature(part).parameters.values()
        missing += [
            f"{target}.{s.name}" for s in settings if s.kind is not s.VAR_KEYWORD and s.name not in names
        ]
    assert missing == []


def test_a_prior_from_outside_is_benchmarked(tmp_path):
    example = ROOT / "examples" / "new_prior"
    command = [
        sys.executable,
        ROOT / "run.py",
        "--config-dir",
        example / "conf",
        "task=benchmark",
        "method=l0",
    ]
    command += ["method/image_step=log_prior", "task.cache=null", "shards=100", "output=out"]
    subprocess.run(command, check=True, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(example)})
    (row,) = csv.DictReader((tmp_path / "out" / "results.csv").read_text(encoding="utf-8-sig").splitlines())
    assert float(row["ratio_sparse"]) < 3


def test_a_blur_model_from_outside_is_undone_and_stored(tmp_path):
    example = ROOT / "examples" / "new_blur"
    Image.fromarray(data.camera()[:96, 200:296]).save(tmp_path / "a.png")
    command = [sys.executable, ROOT / "run.py", "--config-dir", example / "conf", "input=a.png", "blur=zoom"]
    for words in (
        ["method=l0", "method.decision=null", "output=first"],
        ["kernel=first/a_blur.npz", "output=again"],
    ):
        subprocess.run(
            command + words, check=True, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(example)}
        )
    kernels = np.load(tmp_path / "again" / "a_kernels.npy")
    assert kernels[3, 4].max() > 2 * kernels[0, 0].max()
    assert len({(tmp_path / name / "a_deblurred.png").read_bytes() for name in ("first", "again")}) == 1


@pytest.mark.parametrize(
    "layer",
    ["", ".ops", ".blur", ".simulate", ".search", ".methods", ".nonblind", ".correspondence", ".training"],
)
def test_every_export_has_an_example(layer):
    module = importlib.import_module(f"deblur_torch{layer}")
    exports = {name: getattr(module, name) for name in module.__all__ if name != "Index"}  # a type alias
    assert [name for name, export in exports.items() if "Examples\n" not in export.__doc__] == []
