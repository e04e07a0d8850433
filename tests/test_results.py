"""The command that makes the manual's tables."""

import numpy as np
import pytest
import torch
from PIL import Image

from deblur_torch import config
from deblur_torch.simulate import camera_shake, sample_photo, shake
from experiments.results import __main__ as command
from experiments.results import tables, variants
from experiments.results.pages import pages_of
from experiments.results.programs import PROGRAMS, ROOT
from experiments.results.trials import Kernel, Picture

PAGE = "# Title\n\n<!-- table small -->\n\nstale\n\n<!-- end -->\n\nA last line.\n"


@pytest.fixture
def words(tmp_path, monkeypatch):
    folder, rows = tmp_path / "data" / "levin", ["name,blurred,sharp,kernel,kernel_size,border"]
    folder.mkdir(parents=True)
    for name in "ab":
        generator = torch.Generator().manual_seed(ord(name))
        kernel = camera_shake(7, generator)
        pair = shake(sample_photo("camera")[:, 100:200, 200:300], kernel, 0.005, generator)
        for kind, image in zip(("blurred", "sharp"), pair, strict=True):
            Image.fromarray((255 * image[0]).round().byte().numpy()).save(folder / f"{name}_{kind}.png")
        np.save(folder / f"{name}.npy", kernel.numpy())
        rows.append(f"{name},{name}_blurred.png,{name}_sharp.png,{name}.npy,9,10")
    (folder / "cases.csv").write_text("\n".join(rows))
    (tmp_path / "page.md").write_text(PAGE)
    monkeypatch.setitem(
        tables.TABLES, "small", tables._departures("l0", {"quick": {"rounds": 3}}, {"levin": 2})
    )
    return [f"{tmp_path}/data", "--tables", "small", "--store", f"{tmp_path}/store", "--docs", str(tmp_path)]


def test_it_writes_a_table_into_its_page_and_goes_on_after_a_stop(words, tmp_path, monkeypatch):
    measure, asked = Kernel.__call__, []

    def stop_in_the_second_case(trial, case):
        asked.append(case.name)
        if asked == ["a", "b"]:
            raise KeyboardInterrupt
        return measure(trial, case)

    monkeypatch.setattr(Kernel, "__call__", stop_in_the_second_case)
    with pytest.raises(KeyboardInterrupt):
        command.main(words)
    assert (tmp_path / "page.md").read_text() == PAGE
    command.main(words)
    text = (tmp_path / "page.md").read_text()
    assert asked == ["a", "b", "b"]
    assert "stale" not in text and text.endswith("<!-- end -->\n\nA last line.\n")
    assert "| quick: `rounds=3` | 1." in text and "/ 100% |" in text and "2 cases, at commit" in text
    # A case whose files change is measured again.
    np.save(tmp_path / "data/levin/a.npy", np.load(tmp_path / "data/levin/b.npy"))
    command.main(words)
    assert asked[3:] == ["a"]


def test_a_missing_set_is_named(words, tmp_path):
    with pytest.raises(SystemExit, match=r"no table at .*nowhere"):
        command.main([f"{tmp_path}/nowhere", *words[1:]])


def test_every_table_has_its_place_in_the_manual():
    assert all(pages_of(ROOT / "docs", name) for name in (*tables.TABLES, *PROGRAMS))


def test_every_variant_names_real_settings():
    for method in ("michaeli", "yu", "goldstein", "hacohen"):
        for settings in getattr(variants, method.upper()).values():
            assert config.compose("method", method, settings)._target_
    for trial in (Picture(**fields) for fields in variants.AUTO.values()):
        assert config.compose("method", trial.method, trial.settings)._target_


def test_the_readme_has_the_results_page_s_table():
    pages = pages_of(ROOT / "docs", "photos")
    tables = {
        page.read_text(encoding="utf-8").split("<!-- table photos -->")[1].split("<!--")[0] for page in pages
    }
    assert [page.name for page in pages] == ["results.md", "README.md"] and len(tables) == 1
