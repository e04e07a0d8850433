"""The manual's examples run, and its links lead somewhere."""

import csv
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("docs/methods/*.md")])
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
    programs = [ROOT / "experiments" / f"{name}.py" for name in re.findall(r"-m experiments\.(\w+)", text)]
    assert [path for path in links + programs if not path.exists()] == []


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
