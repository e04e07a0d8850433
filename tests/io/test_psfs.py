"""PSFs as people bring them: each kind of file gives the same kernel, and says what was assumed."""

import zipfile

import numpy as np
import pytest
import tifffile
import torch
from matplotlib import colormaps
from PIL import Image
from scipy import io, ndimage

from deblur_torch.io.kernels import read_kernel, read_psfs, write_kernel
from deblur_torch.ops.kernels import centroid
from deblur_torch.ops.overlap import similarity
from tests.scenes import shaken

pytestmark = pytest.mark.on_host

DOTS = np.zeros((25, 25))
DOTS[10, 10], DOTS[12, 12], DOTS[13, 15] = 0.3, 0.45, 0.25
PSF = ndimage.gaussian_filter(DOTS, 1.2)
LEVELS = PSF / PSF.max()
STACK = np.stack([ndimage.gaussian_filter(PSF, abs(z) * 0.9) for z in range(-2, 5)]).astype(np.float32)
GRAIN = np.random.default_rng(0).normal(size=PSF.shape)


def picture(values):
    return lambda path: Image.fromarray(np.rint(values * 255).astype(np.uint8)).save(path, "PNG")


def array(values):
    return lambda path: np.save(path.open("wb"), values)


def fits(values):
    return lambda path: pytest.importorskip("astropy.io.fits").writeto(path, values)


@pytest.mark.parametrize(
    ("write", "note"),
    [
        (lambda path: np.savez(path.open("wb"), any_name=PSF, pixel_size=0.1), None),
        (lambda path: np.savez_compressed(path.open("wb"), psf=PSF, image=STACK), "psf was used"),
        (lambda path: io.savemat(path.open("wb"), {"bead": PSF, "by": "me"}), None),
        (lambda path: io.savemat(path.open("wb"), {"h": STACK.transpose(1, 2, 0)}), "plane 3 is in focus"),
        (fits(PSF), None),
        (fits(STACK), "plane 3 is in focus"),
        (array(STACK), "plane 3 is in focus"),
        (lambda path: tifffile.imwrite(path, STACK, imagej=True, metadata={"axes": "ZYX"}), "plane 3"),
        (lambda path: tifffile.imwrite(path, (100 + 2e3 * LEVELS + 4 * GRAIN).astype("u2")), "background"),
        (array(2e3 * LEVELS + 20 * GRAIN), "background"),
        (array(PSF + 0.01), "background"),
        (array(np.pad(PSF, ((88, 87), (148, 147)))), "cut from 320×200"),
        (array(np.pad(PSF, ((0, 100), (0, 120)))), "as its origin"),
        (array(np.fft.ifftshift(PSF)), "corner"),
        (array(np.fft.ifftshift(np.pad(PSF, ((88, 87), (148, 147))))), "corner"),
        (picture(1 - LEVELS), "dark on white"),
        (picture(np.kron(1 - LEVELS, np.ones((8, 8)))), "enlarged 8 times"),
        (picture(colormaps["viridis"](LEVELS)), "viridis"),
        (picture(colormaps["jet"](LEVELS)[..., :3]), "jet"),
        (picture(colormaps["magma_r"](LEVELS)[..., :3]), "reversed"),
    ],
)
def test_each_kind_gives_the_kernel(tmp_path, write, note):
    write(tmp_path / "psf")
    notes, truth = [], torch.tensor(PSF[None]).float()
    kernel = read_psfs(tmp_path / "psf", notes)[0][None]
    assert similarity(kernel, truth) > 0.995 and kernel.max() == pytest.approx(PSF.max(), rel=0.04)
    assert (centroid(kernel) - centroid(truth)).abs().max() < (0.6 if note == "as its origin" else 0.15)
    assert note in " ".join(notes) if note else notes == []


@pytest.mark.parametrize("size", [9, 21, 45])
@pytest.mark.parametrize("seed", range(4))
def test_a_kernel_that_we_wrote_comes_back_as_it_was(tmp_path, size, seed):
    kernel, notes = shaken(side=16, size=size, seed=seed)[2], []
    write_kernel(tmp_path / "k.npy", kernel)
    torch.testing.assert_close(read_psfs(tmp_path / "k.npy", notes)[0], kernel)
    assert notes == []


def test_a_kernel_that_fills_its_frame_is_kept_with_a_warning(tmp_path):
    for values in (np.ones((9, 9)), ndimage.gaussian_filter(DOTS, 4)[6:19, 6:19]):
        array(values)(tmp_path / "k")
        kernel = read_psfs(tmp_path / "k", notes := [])[0]
        np.testing.assert_allclose(kernel, values / values.sum(), atol=1e-7)
        assert len(notes) == 1 and "fills its frame" in notes[0]


def test_a_benchmark_scores_the_haze_too(tmp_path):
    array(PSF + 0.001)(tmp_path / "k")
    np.testing.assert_allclose(read_kernel(tmp_path / "k"), (PSF + 0.001) / (PSF + 0.001).sum(), atol=1e-7)


def huge_archive(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("psf.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(member, header)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (huge_archive, "too large"),
        (lambda path: np.savez(path.open("wb"), a=PSF, b=PSF), "the arrays a, b"),
        (lambda path: np.savez(path.open("wb"), psf=np.array([{}, {}])), "no array of real numbers"),
        (lambda path: path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(200)), "-v7"),
        (lambda path: path.write_bytes(b"PK\3\4 and no more"), "not a whole NumPy archive"),
        (picture(np.stack([LEVELS, 0.9 - 0.5 * LEVELS, 0.2 + 0 * LEVELS], -1)), "colour map"),
        (picture(np.pad(LEVELS, 9, constant_values=1)), "margins"),
        (picture(shaken(side=100)[1][0, 0].numpy()), "looks like a photo"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path, write, cause):
    write(tmp_path / "k")
    with pytest.raises(ValueError, match=cause):
        read_psfs(tmp_path / "k", [])[0]
