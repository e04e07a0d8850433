"""Programs that follow the manual of release 3d3837b still run. That folder holds the manual's examples."""

import doctest
import inspect
import re
import shlex
from pathlib import Path
from pkgutil import resolve_name

import pytest
from hydra import compose, initialize_config_dir
from hydra.utils import get_object

from deblur_torch import config
from deblur_torch.cli.arguments import Arguments
from deblur_torch.config.kinds import check_kinds

pytestmark = pytest.mark.on_host

ROOT = Path(__file__).parents[2]
MANUAL = Path(__file__).parent / "3d3837b"
_LINES = re.findall(r"^[^#\n].*", (MANUAL / "commands.txt").read_text(), re.M)
# Hydra is slow, so of the lines that differ only in their files, one is tried.
_FILES = r"'?\b(input|output|reference|dataset\.(path|blurred|sharp)|task\.only)=\S+|-m "
COMMANDS = list({frozenset(re.sub(_FILES, "", line).split()): line for line in _LINES}.values())


def sections(name):
    parts = re.split(r"^## (.*)\n", (MANUAL / name).read_text(encoding="utf-8"), flags=re.M)
    return dict(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True))


def last_job(words):
    """Of a sweep, the job with the last value of each list."""
    words = [word for word in words if "range(" not in word and not word.startswith("shards=")]
    return [word if "[" in word else re.sub(r"=.*,", "=", word) for word in words]


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_is_accepted_and_its_parts_build(line, monkeypatch):
    words, search_path = shlex.split(line), []
    if words[0] == "--config-dir":
        monkeypatch.syspath_prepend((ROOT / words[1]).parent)
        search_path = [f"hydra.searchpath=['file://{ROOT / words[1]}']"]
    overrides = Arguments.parse(last_job(words)).overrides
    with initialize_config_dir(str(config.CONFIG_DIR), version_base="1.3"):
        cfg = compose("config", [*search_path, *overrides])
    assert callable(get_object(cfg.task.run))
    for group in ("method", "nonblind", "blur"):
        if re.search(rf"\b{group}[=./]", line) and "weights=" not in line:  # those files are the user's
            check_kinds(group, cfg[group])
            config.build(cfg[group])


def test_the_python_examples_run(tmp_path, monkeypatch):
    """Those that today's manual still holds are run by its own tests."""
    monkeypatch.chdir(tmp_path)
    for page, text in sections("python.txt").items():
        examples = re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)
        today = (ROOT / page).read_text(encoding="utf-8") if (ROOT / page).is_file() else ""
        if not all(example in today for example in examples):
            exec(compile("\n".join(examples), page, "exec"), {"__name__": "example"})


def test_every_export_is_there_and_its_example_prints_what_it_did():
    """An example that today's docstring still holds is run as a doctest already."""
    runner = doctest.DocTestRunner()
    for name, example in sections("docstrings.txt").items():
        if example not in inspect.getdoc(resolve_name(name)):
            runner.run(doctest.DocTestParser().get_doctest(example, {}, name, None, 0))
    assert runner.failures == 0
