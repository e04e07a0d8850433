import pytest
from hydra import compose, initialize_config_dir
from hydra.types import RunMode
from omegaconf import open_dict

from deblur_torch.cli.unused import check_unused
from deblur_torch.config import CONFIG_DIR


def check(*words):
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        cfg = compose("config", ["method=l0", *words], return_hydra_config=True)
    with open_dict(cfg):
        hydra = cfg.pop("hydra")
    hydra.mode = RunMode.RUN
    check_unused(cfg, hydra)


@pytest.mark.parametrize(
    ("words", "hint"),
    [("task=report +task.metrics=psnr", "did you mean 'metric'"), ("+task.demo.size=3", "blur_size")],
)
def test_an_added_setting_of_a_task_is_refused(words, hint):
    with pytest.raises(ValueError, match=hint):
        check(*words.split())


@pytest.mark.parametrize(
    ("words", "unused"),
    [
        (
            "input=a task.demo.noise=0 dataset.crop=9 nonblind.learned.tile_size=64"
            " nonblind.tile_size=64 +tag=1",
            "task.demo.noise dataset.crop nonblind.learned.tile_size tag",
        ),
        ("task=layout kernel_size=9 shards=2 dataset.seed=1", "method kernel_size shards"),
        ("task=benchmark task.kernels=k seed=1 noise=0.1", "method seed"),
        ("task=benchmark +size=9 +task.rounds=2 kernel_size=${size} method.rounds=${task.rounds}", ""),
    ],
)
def test_a_key_that_is_not_read_gets_a_note(capsys, words, unused):
    check(*words.split())
    assert [line.split()[1] for line in capsys.readouterr().err.splitlines()] == unused.split()
