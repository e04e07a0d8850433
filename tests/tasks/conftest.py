import numpy as np
import pytest
from hydra import compose, initialize_config_dir

from deblur_torch.config import CONFIG_DIR
from deblur_torch.tasks.photos.task import run
from tests.tasks.photos import KERNEL, save


@pytest.fixture(scope="module")
def base_config():
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        return compose("config", ["method=l0", "nonblind=wiener"])


@pytest.fixture
def deblur(base_config, tmp_path, monkeypatch, device):
    """Runs the task in a folder that holds a.png, with the true kernel unless told otherwise."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("k.txt", KERNEL)
    (tmp_path / "in").mkdir()
    save("in/a.png")

    def call(input="in/a.png", output="out", **settings):
        cfg = base_config.copy()
        cfg.nonblind = settings.pop("nonblind", cfg.nonblind)
        cfg.merge_with({"input": input, "output": output, "kernel": "k.txt"} | settings)
        run(cfg, tmp_path / output, device)

    return call
