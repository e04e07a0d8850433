import errno
import shutil
from types import SimpleNamespace

import pytest

from deblur_torch.io.atomic import atomic_write, check_writable


def test_a_file_appears_only_when_it_is_whole(tmp_path):
    target = tmp_path / "new" / "a.txt"
    with atomic_write(target) as partial:
        partial.write_text("whole")
        assert not target.exists()
    assert target.read_text() == "whole"
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path, error):
    target = tmp_path / "a.txt"
    target.write_text("old")
    with pytest.raises(type(error)), atomic_write(target) as partial:
        partial.write_text("half")
        raise error
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_an_unusable_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="it is a file"):
        check_writable(tmp_path / "file")
    with pytest.raises(OSError, match=r"cannot write to the folder .*below"):
        check_writable(tmp_path / "file" / "below")


def test_a_full_folder_is_found_beforehand(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=10**6))
    check_writable(tmp_path, 10**6)
    with pytest.raises(OSError, match=r"1\.0 MB are free, and about 3\.0 MB"):
        check_writable(tmp_path, 3 * 10**6)
    assert not list(tmp_path.iterdir())
