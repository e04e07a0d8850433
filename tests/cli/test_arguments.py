import json
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

from deblur_torch.cli.arguments import Arguments

NAMES = [
    "IMG (1), a=b [x] {y} #&.jpg",
    'it\'s "so" ${HOME} \\${x} $5 ${.png\\',
    "写真 é صورة 🙂",
    "007",
    "~a",
]


def seen(folder):
    return json.loads((Path(folder) / "seen.json").read_text())


def as_hydra_reads(*words):
    (parsed,) = OverridesParser.create().parse_overrides(Arguments.parse(list(words)).overrides)
    texts = (
        [item.text for item in parsed.sweep_iterator()] if parsed.is_sweep_override() else [parsed.value()]
    )
    return list(OmegaConf.create(texts))


@pytest.mark.parametrize("name", NAMES)
def test_paths_reach_the_task_as_typed(command, name):
    keys = ("input", "reference", "kernel", "output")
    command(*command.echo, "dataset=table", f"dataset.path={name}", *(f"{key}={name}" for key in keys))
    assert [seen(name)[key] for key in (*keys, "path")] == [name] * 5
    assert [path.name for path in Path().iterdir()] == [name]


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.text("a1 ,=[](){}$\\'\"#&*:;!?%é写\n", min_size=1, max_size=12))
def test_any_text_stays_text(text):
    assert as_hydra_reads(f"input=x{text}") == [f"x{text}"]


def test_commas_sweep_unless_they_belong_to_a_file(command):
    for name in NAMES[:3]:
        Path(name).touch()
    command(*command.echo, "-m", f"input={','.join(NAMES[:3])}", f"output={NAMES[0]}x")
    assert [seen(Path(f"{NAMES[0]}x", str(job)))["input"] for job in range(3)] == NAMES[:3]
    assert as_hydra_reads("-m", f"input={NAMES[0]}") == NAMES[:1]
    assert as_hydra_reads("-m", "input=a.png,b.png") == ["a.png", "b.png"]


def test_hydras_own_quotes_and_the_tilde_still_work():
    assert as_hydra_reads("input='a, b.png'") == ["a, b.png"]
    assert as_hydra_reads("-m", "input='a,b',\"c d\"") == ["a,b", "c d"]
    assert as_hydra_reads("input=~/a.png") == [str(Path.home() / "a.png")]
    assert as_hydra_reads("input=null") == [None]


@pytest.mark.parametrize(
    ("words", "count"),
    [("seed=1", 1), ("seed=range(3) method=a,b", 6), ("method=glob(*)", 0), ("a=interval(0,1)", 0)],
)
def test_job_count(words, count):
    assert Arguments.parse(["-m", *words.split()]).job_count() == count


def test_a_sweep_over_methods_takes_a_setting_that_the_default_lacks(command):
    command(
        "-m", *command.tiny[2:], "task=benchmark", "method=l0,goldstein,hacohen", "shards=100", "output=out"
    )
    configs = [
        json.loads(file.read_text())["settings"] for file in sorted(Path("out").glob("*/benchmark.json"))
    ]
    assert [config.get("method.rounds") for config in configs] == [2, 2, None]


def test_a_method_of_your_own_gets_the_run_s_keys_and_is_run_again_once_edited(command, monkeypatch):
    source = """
from deblur_torch.methods import Estimate, KernelEstimator
class Box(KernelEstimator):
    def fit(self, problem):
        print("told", problem.kernel_size, self.seed)
        return Estimate(problem.grey.new_ones(1, 3, 3) / 9)
"""
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/box.yaml").write_text("_target_: box_method.Box")
    monkeypatch.syspath_prepend(Path.cwd())
    words = (
        "--config-dir",
        "conf",
        *command.tiny[:4],
        "method=box",
        "kernel_size=5",
        "seed=3",
        "shards=100",
        "output=o",
    )
    for edit, runs in (("", True), ("", False), ("# edited", True)):
        Path("box_method.py").write_text(source + edit)
        assert ("told 5 3" in command(*words)) == runs
