"""What happens to a folder while a photo is being deblurred costs nobody a file."""

import json

import pytest

from deblur_torch import api
from tests.tasks.photos import BLURRED, ENDINGS, names, record, save, snapshot


@pytest.fixture
def meanwhile(monkeypatch):
    """Runs `action` in the middle of the next photo's work."""

    def arrange(action):
        deblur = api.deblur

        def interrupted(*arguments, **settings):
            monkeypatch.setattr(api, "deblur", deblur)
            action()
            return deblur(*arguments, **settings)

        monkeypatch.setattr(api, "deblur", interrupted)

    return arrange


@pytest.mark.parametrize("other", [{"input": "a.png"}, {"noise": 0.05}])
def test_two_runs_at_once_both_survive(deblur, meanwhile, tmp_path, capsys, other):
    save("a.png", BLURRED[::-1])
    first = {}
    meanwhile(lambda: (deblur(**other), first.update(snapshot(tmp_path / "out"))))
    deblur()
    assert snapshot(tmp_path / "out").items() > first.items()
    assert set(record(tmp_path / "out/a_2.json")["outputs"]) == {f"a_2{ending}" for ending in ENDINGS[1:]}
    assert len(names(tmp_path / "out")) == 2 * len(ENDINGS)
    assert f"wrote {tmp_path / 'out/a_2_deblurred.png'}" in capsys.readouterr().out


def test_the_same_work_twice_at_once_leaves_one_result(deblur, meanwhile, tmp_path):
    meanwhile(deblur)
    deblur()
    assert names(tmp_path / "out") == [f"a{ending}" for ending in ENDINGS]


def test_an_edit_that_is_saved_during_a_rerun_stays(deblur, meanwhile, tmp_path):
    deblur()
    meanwhile(lambda: (tmp_path / "out/a_deblurred.png").write_text("retouched"))
    deblur(noise=0.05)
    assert (tmp_path / "out/a_deblurred.png").read_text() == "retouched"
    assert (tmp_path / "out/a_2_deblurred.png").exists()


def test_a_named_picture_that_is_taken_meanwhile_is_refused(deblur, meanwhile, tmp_path):
    meanwhile(lambda: (tmp_path / "sharp.png").write_text("mine"))
    with pytest.raises(FileExistsError, match="would replace"):
        deblur(output="sharp.png")
    assert (tmp_path / "sharp.png").read_text() == "mine"


def test_a_remark_in_a_record_stays(deblur, tmp_path):
    deblur()
    file = tmp_path / "out/a.json"
    file.write_text(json.dumps(record(file) | {"remark": "the best so far"}))
    deblur(noise=0.05)
    assert record(file)["remark"] == "the best so far"


@pytest.mark.parametrize("outputs", [("n/a.png", "n/a.jpg"), ("n", "n/a.png"), ("n/a.png", "n")])
def test_a_result_under_another_name_is_kept(deblur, tmp_path, capsys, outputs):
    deblur(output=outputs[0])
    first = snapshot(tmp_path / "n")
    for noise in (0.05, 0.06, 0.06):
        deblur(output=outputs[1], noise=noise)
    assert snapshot(tmp_path / "n").items() > first.items()
    assert len(names(tmp_path / "n")) == 2 * len(ENDINGS) and "skipped" in capsys.readouterr().out
    with pytest.raises(ValueError, match="holds no photos"):
        deblur("n")
