from pathlib import Path

import pytest

import deblur_torch
from deblur_torch.evaluation.fingerprints import BENCHMARK_CODE, weights_fingerprint

SOURCES = {
    "own_step.py": "import torch, own_maths\ndef late():\n    from own_lab.layers import block",
    "own_maths.py": "import own_step",
    "own_lab/__init__.py": "",
    "own_lab/layers/block.py": "from ..norms import Norm\nfrom .. import registry",
    "own_lab/norms.py": "",
    "own_lab/registry/__init__.py": "from importlib import import_module",
    "own_lab/registry/found_by_name.py": "",
    "start.pth": "",
    "own_lab/plots.py": "",
    "unrelated.py": "",
}


@pytest.mark.parametrize("edited", SOURCES)
def test_an_edit_counts_if_a_target_reaches_the_file(edited, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, source in SOURCES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    settings = {
        "_target_": "torch.nn.Sequential",
        "_args_": [{"_target_": "own_step.Step", "a": "start.pth"}],
    }
    before = weights_fingerprint(settings)
    Path(edited).write_text(f"{SOURCES[edited]}\nwidth = 2")
    assert (weights_fingerprint(settings) == before) == (edited in ("own_lab/plots.py", "unrelated.py"))


def test_the_code_that_a_figure_depends_on_is_where_the_list_says():
    assert [part for part in BENCHMARK_CODE if not (Path(deblur_torch.__path__[0]) / part).exists()] == []
