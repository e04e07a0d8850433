import ctypes
import warnings

import numpy as np
import pytest
import torch
from hydra import initialize
from hydra.core.global_hydra import GlobalHydra
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import convolve
from skimage.color import rgb2xyz, xyz2rgb

from deblur_torch import build_method, build_nonblind, config, deblur, deconvolve, estimate_kernel
from deblur_torch.blur import Uniform
from deblur_torch.methods import Estimate
from deblur_torch.nonblind import Deconvolver
from tests.scenes import psnr, shaken

NO_BLUR = np.pad([[1.0]], 1)
WIENER = build_nonblind("wiener", noise=0.0)
DTYPES = ["uint8", "uint16", "int32", "float16", "float32", "float64", ">u2"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(3, 20),
    st.integers(3, 20),
    st.sampled_from([None, 1, 2, 3, 4]),
    st.sampled_from(DTYPES),
    st.integers(0, 2),
)
def test_any_layout_and_type_comes_back_in_kind(height, width, channels, dtype, form):
    top = 1 if dtype.startswith("float") else np.iinfo(dtype).max
    shape = (height, width) if channels is None else (height, width, channels)
    image = (np.random.default_rng(0).random(shape) * top).astype(dtype)[::-1]
    if form:
        image = torch.from_numpy(image.astype(np.dtype(dtype).newbyteorder("=")))
        image = image if channels is None else image.permute(2, 0, 1)
        image = image.expand(2, *[1] * (channels is None), *image.shape) if form == 2 else image
    result = deconvolve(image, NO_BLUR, WIENER)
    assert (type(result), result.dtype, result.shape) == (type(image), image.dtype, image.shape)
    np.testing.assert_allclose(
        np.asarray(result).astype(float), np.asarray(image).astype(float), atol=0.005 * top
    )


def test_layouts_give_one_kernel():
    image = shaken(side=64, size=7, colour=True, name="astronaut")[0]
    kernels = [
        estimate_kernel(form, "l0", kernel_size=9)
        for form in (image, image[0], image[0].permute(1, 2, 0).numpy())
    ]
    assert [kernel.shape for kernel in kernels] == [(1, 9, 9), (9, 9), (9, 9)]
    assert torch.equal(kernels[0][0], kernels[1]) and np.array_equal(kernels[1], kernels[2])


def test_built_modules_equal_names():
    image = shaken(side=64, size=7)[0]
    named = deblur(image, "l0", "wiener", kernel_size=9, noise=0.02)
    built = deblur(image, build_method("l0"), build_nonblind("wiener"), kernel_size=9, noise=0.02)
    assert torch.equal(named.image, built.image) and named.noise == pytest.approx([0.02])


def test_linear_light_undoes_blur_that_happened_in_light():
    _, sharp, kernel = shaken(side=96)
    light = rgb2xyz(sharp[0, 0, ..., None].expand(-1, -1, 3).numpy())
    blurred = xyz2rgb(convolve(light, kernel.numpy()[..., None]))[..., 1]
    errors = [
        abs(deconvolve(blurred, kernel, "sparse", noise=0.001, linear=linear) - sharp[0, 0].numpy())[
            12:-12, 12:-12
        ].mean()
        for linear in (True, False)
    ]
    assert errors[0] < errors[1] / 2


def test_works_inside_another_hydra_app():
    with initialize(version_base=None):
        theirs = GlobalHydra.instance().hydra
        assert build_method("yu", kernel_size=np.int64(31)).kernel_size == 31
        assert GlobalHydra.instance().hydra is theirs


IMAGE, PAIR = torch.zeros(32, 32), torch.zeros(2, 1, 96, 96)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: deblur([[0.0]]), TypeError, "tensor or a NumPy array"),
        (lambda: deblur(torch.zeros(32, 32, 3)), ValueError, r"\(C, H, W\)"),
        (lambda: deblur(np.zeros((0, 4))), ValueError, "empty"),
        (lambda: deblur(IMAGE, kernel=torch.ones(3, 3) / 0), ValueError, "NaN"),
        (lambda: deblur(IMAGE, "michaely"), ValueError, "did you mean 'michaeli'"),
        (lambda: deblur(IMAGE, 3), TypeError, "name or a built module"),
        (lambda: deblur(IMAGE, "l0", round=3), ValueError, "did you mean 'rounds'"),
        (lambda: deblur(IMAGE, "l0", rounds=0), ValueError, "rounds must be"),
        (lambda: deblur(IMAGE, "l0", kernel_size=33), ValueError, "use 31 or less"),
        (lambda: deblur(IMAGE, "l0", kernel_size=8), ValueError, "must be odd"),
        (lambda: deblur(IMAGE, "l0", kernel_size=-3), ValueError, "positive"),
        (lambda: deblur(IMAGE, "l0", noise="loud"), ValueError, "noise must be"),
        (lambda: deblur(IMAGE, "l0", kernel_first="no"), ValueError, "true or false"),
        (lambda: deblur(IMAGE, "hacohen"), ValueError, "reference"),
        (lambda: deblur(IMAGE, kernel=torch.ones(3, 3), kernel_sise=3), ValueError, "kernel_sise"),
        (lambda: deconvolve(IMAGE, torch.zeros(3, 3)), ValueError, "empty"),
        (lambda: deconvolve(IMAGE, torch.ones(3, 3) / 0), ValueError, "infinite"),
        (lambda: deconvolve(IMAGE, torch.ones(3, 33)), ValueError, "larger than"),
        (lambda: deconvolve(IMAGE, torch.ones(2, 3, 3)), ValueError, "one for each"),
        (lambda: deconvolve(PAIR, torch.ones(3, 3, 3)), ValueError, "each of 2 images; got 3"),
        (lambda: deconvolve(PAIR, torch.ones(3, 2, 2, 3, 3)), ValueError, "each of 2 images; got 3"),
        (lambda: deconvolve(PAIR, Uniform(torch.ones(3, 3, 3))), ValueError, "each of 2 images; got 3"),
        (lambda: deblur(PAIR, kernel=Estimate(torch.ones(3, 3, 3))), ValueError, "each of 2 images; got 3"),
        (lambda: deconvolve(IMAGE, torch.tensor([[-1.0, 3, -1]])), ValueError, "large negative"),
    ],
)
def test_bad_arguments_name_the_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("white", [255.0, 4095.0, 3e-5])
def test_floats_on_another_scale_come_back_on_it(white):
    blurred, sharp, kernel = shaken("astronaut", 96)
    usual, scaled = (psnr(deconvolve(blurred * own, kernel) / own, sharp) for own in (1, white))
    assert scaled > usual - 0.5


def test_twelve_bits_in_sixteen_are_not_taken_for_a_dark_photo():
    blurred, sharp, kernel = shaken("astronaut", 96)
    result = deconvolve((blurred[0, 0] * 4095).round().numpy().astype(np.uint16), kernel)
    assert psnr(torch.from_numpy(result / 4095), sharp) > psnr(deconvolve(blurred, kernel), sharp) - 0.1


def test_a_kernel_that_is_upside_down_gets_a_warning():
    blurred, _, kernel = shaken("astronaut", 200, 17, seed=1)
    right, turned = (deblur(blurred, nonblind="wiener", kernel=own) for own in (kernel, kernel.flip(0, 1)))
    assert right.warnings == [] and "180°" in turned.warnings[0]


def test_no_setting_is_ignored_in_silence():
    for swap in ({"spectrum": "isotropic"}, {"refine": "spectral"}):
        with pytest.raises(ValueError, match="would have no effect"):
            build_method("auto", **swap)
    with pytest.warns(UserWarning, match="search has no effect"):
        build_method("l0", search="exact")
    blurred, _, kernel = shaken(side=48)
    assert "kernel_size has no effect" in deblur(blurred, kernel=kernel, kernel_size=9).warnings[0]


def test_a_blur_model_is_fitted_after_a_plain_module_too():
    class Box(torch.nn.Module):
        def forward(self, image):
            return image.new_full((3, 3), 1 / 9)

    assert deblur(IMAGE, Box(), WIENER).warnings == []
    assert "kernel=gauss:" in deblur(shaken(side=48)[0], Box(), WIENER, blur="gauss").warnings[0]


def test_a_shared_setting_of_an_inner_solver_gets_a_note_unless_it_acts():
    parts = build_nonblind("auto").named_modules()
    inner = [name for name, part in parts if name and isinstance(part, Deconvolver)]
    silent = []
    for key in (f"{name}.{key}" for name in inner for key in ("noise", "least_noise", "tile_size")):
        with warnings.catch_warnings(record=True, action="always") as notes:
            config.compose("nonblind", "auto", {key: 64})
        silent += [] if any(f"{key} has no effect" in str(note.message) for note in notes) else [key]
    assert sorted(silent) == ["learned.least_noise"]
    rated = Uniform(torch.ones(1, 3, 3) / 9, error=torch.zeros(1, 1, 1, 1))
    solver = build_nonblind("auto", learned={"least_noise": 0.25})
    assert solver.noise_in(IMAGE[None, None], rated) == 0.25


def test_the_library_leaves_the_allocator_alone(monkeypatch):
    opened = []
    monkeypatch.setattr(ctypes, "CDLL", lambda *names, **_: opened.append(names))
    deblur(shaken(side=48)[0], "l0", "wiener", kernel_size=5)
    assert opened == []


def test_autocast_changes_nothing():
    blurred = shaken("astronaut", 64)[0]
    expected = deblur(blurred, "l0", "learned", kernel_size=11).image
    with torch.autocast("cpu"):
        assert torch.equal(deblur(blurred, "l0", "learned", kernel_size=11).image, expected)


def test_a_photo_s_facts_are_not_set_on_a_method():
    with pytest.raises(TypeError, match="takes no region: give it to deblur"):
        build_method("l0").with_settings(region=[0, 0, 8, 8])
