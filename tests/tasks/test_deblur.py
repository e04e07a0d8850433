import errno
import io
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from skimage import data

from deblur_torch import api, config
from deblur_torch.config import CONFIG_DIR
from deblur_torch.methods import Estimate, KernelEstimator
from deblur_torch.nonblind import Deconvolver
from deblur_torch.tasks.photos import batch as photo_batch
from tests.tasks.photos import BLURRED, ENDINGS, KERNEL, error_of, names, record, save, snapshot


def test_a_photo_gets_sharper_and_its_files(deblur, tmp_path):
    deblur()
    assert names(tmp_path / "out") == [f"a{ending}" for ending in ENDINGS]
    assert error_of(Image.open("out/a_deblurred.png")) < 0.6 * error_of(BLURRED)
    np.testing.assert_allclose(np.load("out/a_kernel.npy"), KERNEL, atol=1e-7)
    stored = record(tmp_path / "out/a.json")
    assert stored["format_version"] == 1
    assert stored["config"]["nonblind"]["noise"] == "auto"
    assert stored["versions"]["torch"].startswith(torch.__version__.split("+")[0])
    assert set(stored["timings"]) == {"read", "kernel", "image", "write"}


@pytest.mark.parametrize(("dtype", "white"), [(np.uint16, 65535), (np.uint16, 4095), (np.float32, 255)])
def test_deep_and_dim_files_give_the_result_of_the_png_on_their_own_scale(deblur, dtype, white):
    tifffile.imwrite("in/b.tif", np.rint(BLURRED * (white / 255)).astype(dtype), photometric="rgb")
    deblur("in", noise=0.01)
    deep = tifffile.imread("out/b_deblurred.tif")
    assert deep.dtype == dtype
    assert len(np.unique(deep)) > 256
    np.testing.assert_allclose(
        (deep * (255 / white)).clip(0, 255), Image.open("out/a_deblurred.png"), atol=0.8
    )


def test_linear_light_reaches_the_solver(deblur):
    deblur(linear=True)
    expected = api.deconvolve(BLURRED, KERNEL, "wiener", linear=True)
    np.testing.assert_allclose(np.asarray(Image.open("out/a_deblurred.png"), float), expected, atol=1)


def test_a_folder_skips_what_is_not_a_photo_and_keeps_namesakes_apart(deblur, tmp_path, capsys):
    for name in ("a.JPG", "a_png.png", "[b], $'=写真.png", "._a.png", "x" * 250 + ".png"):
        save(f"in/{name}")
    (tmp_path / "in/notes.txt").write_text("no photo")
    (tmp_path / "in/sub.png").mkdir()
    deblur("in")
    written = [name for name in names(tmp_path / "out") if "_deblurred" in name]
    stems = ["[b], $'=写真", "a_png_2", "a_png", "x" * 220]
    assert written == sorted(["a_JPG_deblurred.JPG", *(f"{stem}_deblurred.png" for stem in stems)])
    assert capsys.readouterr().out.endswith("skipped 1 other file, in no known image format: notes.txt\n")


def test_a_rerun_skips_what_is_finished_and_our_own_outputs(deblur, tmp_path, capsys):
    deblur("in", "in")
    before = snapshot(tmp_path / "in")
    deblur("in", "in")
    assert snapshot(tmp_path / "in") == before
    assert capsys.readouterr().out.count("skipped") == 1


@pytest.mark.parametrize("change", ["config", "photo", "kernel", "lost output"])
def test_a_rerun_redoes_what_has_changed(deblur, tmp_path, capsys, change):
    deblur()
    if change == "photo":
        save("in/a.png", BLURRED[::-1])
    elif change == "kernel":
        np.savetxt("k.txt", KERNEL.T)
    elif change == "lost output":
        (tmp_path / "out/a_summary.png").unlink()
    deblur(noise=0.05 if change == "config" else "auto")
    assert capsys.readouterr().out.count("wrote") == 2
    assert names(tmp_path / "out") == [f"a{ending}" for ending in ENDINGS]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("edited", [False, True])
def test_a_file_that_is_not_ours_is_never_replaced(deblur, tmp_path, ending, edited):
    deblur() if edited else (tmp_path / "out").mkdir()
    (tmp_path / f"out/a{ending}").write_text('{"mine": true}')
    before = snapshot(tmp_path / "out")
    deblur(noise=0.05)
    assert snapshot(tmp_path / "out").items() > before.items()
    assert "a_2" in record(tmp_path / "out/a_2.json")["warnings"][-1]


def test_an_output_that_serves_as_an_input_is_kept(deblur, tmp_path):
    deblur()
    before = snapshot(tmp_path / "out")
    deblur(kernel="out/a_kernel.png")
    assert snapshot(tmp_path / "out").items() > before.items()


def test_another_photo_of_the_same_name_gets_other_outputs_but_a_moved_one_does_not(deblur, tmp_path):
    deblur()
    shutil.move("in", "moved")
    deblur("moved/a.png")
    save("a.png", BLURRED[::-1])
    deblur("a.png")
    assert [name for name in names(tmp_path / "out") if name.endswith(".json")] == ["a.json", "a_2.json"]


def test_shards_share_out_a_folder(deblur, tmp_path):
    for name in ("a.bmp", "b.png"):
        save(f"in/{name}")
    for shard, expected in enumerate([["a_bmp.json", "b.json"], ["a_png.json"]]):
        deblur("in", f"out{shard}", shard=shard, shards=2)
        assert [name for name in names(tmp_path / f"out{shard}") if name.endswith(".json")] == expected


def test_bad_files_do_not_stop_the_rest_and_are_listed(deblur, tmp_path):
    (tmp_path / "in/0.jpg").write_text("broken")
    save("in/1.png", BLURRED[:2, :2])
    with pytest.raises(ValueError, match=r"2 of 3 photos failed:\n.*0\.jpg.*\n.*1\.png.*larger than"):
        deblur("in")
    assert names(tmp_path / "out") == [f"a{ending}" for ending in ENDINGS]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_stop_in_mid_write_keeps_the_earlier_result_whole(deblur, tmp_path, monkeypatch, error):
    def stop(*_, **__):
        raise error

    deblur()
    before = snapshot(tmp_path / "out")
    monkeypatch.setattr(photo_batch, "write_summary", stop)
    with pytest.raises(type(error)):
        deblur(noise=0.05)
    assert snapshot(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"input": "absent.png"}, "absent.png: No such file"),
        ({"input": "empty"}, "holds no photos"),
        ({"output": "k.txt"}, "it is a file"),
        ({"linear": "yes please"}, "true or false"),
        ({"mask": [0, 0, 5]}, "^mask must be"),
        ({"task": {"max_megapixels": 0.001}}, "over the limit"),
        ({"reference": "in/a.png"}, "only one of them"),
        ({"input": None, "kernel": None, "reference": "in/a.png"}, "needs input="),
    ],
)
def test_mistakes_are_found_before_the_work(deblur, tmp_path, monkeypatch, settings, cause):
    (tmp_path / "empty").mkdir()
    monkeypatch.delattr(api, "deblur")
    with pytest.raises((ValueError, OSError), match=cause):
        deblur(**settings)


@pytest.mark.parametrize("error", [torch.OutOfMemoryError("CUDA"), RuntimeError("can't allocate memory")])
def test_out_of_memory_retries_with_smaller_tiles(deblur, tmp_path, monkeypatch, error):
    forward, room = Deconvolver.forward, 200

    def cramped(solver, *arguments):
        if solver.tile_size > room:
            raise error
        return forward(solver, *arguments)

    monkeypatch.setattr(Deconvolver, "forward", cramped)
    save("in/a.png", np.tile(BLURRED, (1, 10, 1)))
    deblur()
    assert record(tmp_path / "out/a.json")["warnings"] == [
        "memory ran out, so nonblind.tile_size=160 was used"
    ]
    room = 0
    with pytest.raises(MemoryError, match="kernel_size"):
        deblur(noise=0.05)


def test_a_job_with_no_requeue_left_stops_at_once(deblur, monkeypatch):
    over = pytest.importorskip("submitit.core.utils").UncompletedJobError

    def signalled(*_):
        raise over("Job not requeued because: timed-out too many times.")

    monkeypatch.setattr(Deconvolver, "forward", signalled)
    save("in/a.png", BLURRED)
    with pytest.raises(over):
        deblur()


def test_a_terminal_gets_a_bar_with_the_name_as_typed(deblur, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    save("in/[red]b.png")
    deblur("in/[red]b.png")
    assert "[red]b.png: restoring" in terminal.getvalue()


def test_the_demo_prints_its_gain(deblur, tmp_path, capsys):
    deblur(None, kernel=None, kernel_size=25)
    psnr = record(tmp_path / "out/demo.json")["psnr"]
    assert psnr["after"] > psnr["before"] + 4
    assert f"PSNR {psnr['before']:.2f} dB before, {psnr['after']:.2f} dB after" in capsys.readouterr().out
    assert (tmp_path / "out/demo_blurred.png").exists()


def test_the_demo_of_a_two_photo_method_has_a_reference_a_grid_and_a_confidence(
    deblur, tmp_path, monkeypatch
):
    class TwoPhotos(KernelEstimator):
        takes_reference = needs_reference = True

        def fit(self, problem):
            references.append(problem.reference)
            kernel = torch.tensor(KERNEL).to(problem.image)[None]
            return Estimate(kernel.expand(1, 3, 4, 5, 5), confidence=kernel.new_tensor([0.25]))

    references, build = [], config.build
    monkeypatch.setattr(config, "build", lambda node: TwoPhotos() if "seed" in node else build(node))
    deblur(None, kernel=None)
    right = data.stereo_motorcycle()[1]
    np.testing.assert_allclose(references[0][0].permute(1, 2, 0).cpu(), right / 255, atol=1e-6)
    assert np.load("out/demo_kernels.npy").shape == (3, 4, 5, 5)
    assert record(tmp_path / "out/demo.json")["confidence"] == 0.25


def test_the_early_check_does_not_load_torch():
    code = "import sys, deblur_torch.tasks.photos.check; print('torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=CONFIG_DIR.parent, capture_output=True, text=True)
    assert done.stdout.strip() == "False", done.stderr
