import inspect

import pytest
from hydra import compose, initialize_config_dir
from hydra.utils import get_method
from omegaconf import OmegaConf
from torch import nn

from deblur_torch import config


def choices(*groups):
    return [(group, name) for group in groups for name in config.options(group)]


PARTS = [f"{folder.parent.name}/{folder.name}" for folder in sorted(config.CONFIG_DIR.glob("[mn]*/*/"))]


def hydra_config(*overrides):
    with initialize_config_dir(str(config.CONFIG_DIR), version_base="1.3"):
        return compose("config", list(overrides), return_hydra_config=True)


def swappable_parts(group, name):
    defaults = OmegaConf.load(config.CONFIG_DIR / group / f"{name}.yaml").get("defaults", [])
    return [key for entry in defaults if not isinstance(entry, str) for key in entry]


def resolved(node):
    return OmegaConf.to_container(node, resolve=True)


@pytest.mark.parametrize(("group", "name"), choices("method", "nonblind"))
def test_the_api_composes_what_hydra_does_and_it_builds(group, name):
    node = hydra_config(f"{group}={name}", "noise=0.02")[group]
    overrides = {"noise": 0.02} if group == "method" or "noise" in node else {}
    assert resolved(config.compose(group, name, overrides)) == resolved(node)
    if name in ("network", "field"):  # they have no default weights
        node.network = {"_target_": "torch.nn.Identity"}
    assert isinstance(config.build(node), nn.Module)


@pytest.mark.parametrize(("group", "name"), choices(*PARTS))
def test_every_part_builds(group, name):
    parent, part = group.split("/")
    owners = [owner for owner in config.options(parent) if part in swappable_parts(parent, owner)]
    owners = ["network"] if parent == "model" else owners  # model=method needs the whole config
    if not owners or (part, name) == ("judge", "spectrum"):  # a part that other parts take
        assert callable(config.build(config.compose(group, name)))
        return
    node = hydra_config(f"{parent}={owners[0]}", f"{group}={name}")[parent]
    assert resolved(config.compose(parent, owners[0], {part: name})) == resolved(node)
    assert config.build(node[part]) is not None


@pytest.mark.parametrize(("group", "name"), choices("search"))
def test_every_search_builds(group, name):
    assert callable(config.build(hydra_config(f"search={name}").search))


@pytest.mark.parametrize(("group", "name"), choices("task", "dataset", "experiment"))
def test_tasks_and_data_sets_fit_their_functions(group, name):
    cfg = hydra_config(f"{group}={name}")
    assert list(inspect.signature(get_method(cfg.task.run)).parameters) == ["cfg", "output", "device"]
    loader = inspect.signature(get_method(cfg.dataset._target_))
    assert set(loader.parameters) == set(cfg.dataset) - {"_target_", "name"}
    assert group != "experiment" or cfg.hydra.runtime.choices.task == "benchmark"


def test_the_slurm_preset_asks_for_a_gpu_and_for_requeueing():
    launcher = hydra_config("hydra/launcher=slurm").hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher")
    assert (launcher.gpus_per_node, launcher.gres) == (1, None) and launcher.mem_gb >= 8
    assert launcher.max_num_timeout > 0 and launcher.additional_parameters.requeue
