import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from deblur_torch.io.ownership import LEDGER, OutputFolder, new_folder


def write(folder, name, text):
    with folder.write(name) as partial:
        partial.write_text(text)


@pytest.mark.parametrize("hard_links", [True, False])
def test_only_our_own_unchanged_file_is_replaced_or_removed(tmp_path, monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    for text in ("first", "second"):
        write(OutputFolder(tmp_path), "deep/a.txt", text)
    assert (tmp_path / "deep/a.txt").read_text() == "second"
    for name, cause in (("deep/a.txt", "was changed"), ("b.txt", "no run is known")):
        (tmp_path / name).write_text("mine")
        with pytest.raises(FileExistsError, match=cause):
            write(OutputFolder(tmp_path), name, "third")
        OutputFolder(tmp_path).remove(name)
        assert (tmp_path / name).read_text() == "mine"
    assert sorted(path.name for path in tmp_path.rglob("*")) == [LEDGER, "a.txt", "b.txt", "deep"]


def test_a_file_that_appears_during_the_write_stays(tmp_path):
    with pytest.raises(FileExistsError), OutputFolder(tmp_path).write("a.txt") as partial:
        partial.write_text("ours")
        (tmp_path / "a.txt").write_text("mine")
    assert (tmp_path / "a.txt").read_text() == "mine"


def test_an_input_is_kept_under_any_of_its_names(tmp_path):
    write(OutputFolder(tmp_path), "a.txt", "ours")
    (tmp_path / "link").symlink_to("a.txt")
    with pytest.raises(FileExistsError, match="this run reads it"):
        write(OutputFolder(tmp_path, [tmp_path / "link"]), "a.txt", "new")


def test_a_stop_between_the_ledger_and_the_move_leaves_the_file_ours(tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    write(OutputFolder(tmp_path), "a.txt", "first")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", stop)
        for text in ("second", "third"):
            with pytest.raises(KeyboardInterrupt):
                write(OutputFolder(tmp_path), "a.txt", text)
    with (tmp_path / LEDGER).open("a") as ledger:
        ledger.write('{"name": "cut sh')
    for text in ("fourth", "fifth"):
        write(OutputFolder(tmp_path), "a.txt", text)
    assert (tmp_path / "a.txt").read_text() == "fifth"


def test_the_lock_admits_one_writer_at_a_time(tmp_path):
    (counter := tmp_path / "count").write_text("0")

    def add(_):
        with OutputFolder(tmp_path).lock():
            counter.write_text(str(int(counter.read_text()) + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(200)))
    assert counter.read_text() == "200" and list(tmp_path.iterdir()) == [counter]


def test_a_claim_admits_its_group_alone_and_ends_with_its_process(tmp_path):
    code = (
        "import sys, pathlib; from deblur_torch.io.ownership import OutputFolder\n"
        "with OutputFolder(pathlib.Path(sys.argv[1])).claim('results', 'a'): print(flush=True); input()"
    )
    folder, pipes = OutputFolder(tmp_path), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], cwd=Path(__file__).parents[2], **pipes
    ) as job:
        assert job.stdout.readline()
        with folder.claim("results", "a"), folder.claim("weights"):
            for group in ("b", None):
                with pytest.raises(FileExistsError, match="another run"), folder.claim("results", group):
                    pass
        job.kill()
        job.wait()
    with folder.claim("results", "b"):
        pass
    assert not list(tmp_path.iterdir())


def test_of_two_new_folders_with_one_name_the_second_is_refused(tmp_path):
    with pytest.raises(FileExistsError, match="new or empty"), new_folder(tmp_path / "set") as slow:
        (slow / "slow").touch()
        with new_folder(tmp_path / "set") as quick:
            (quick / "quick").touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["quick", "set"]
