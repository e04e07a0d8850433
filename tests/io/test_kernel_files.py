import pickle

import numpy as np
import pytest
import torch
from PIL import Image

from deblur_torch.io.kernels import read_kernel, write_kernel

KERNEL = np.array([[0, 0.125, 0], [0.25, 0.5, 0], [0, 0, 0.125]], np.float32)
TEXT = "0,0.125,0\n0.25,0.5,0\n0,0,0.125\n"


@pytest.mark.parametrize("suffix", [".npy", ".png", ".txt", ".csv"])
def test_what_is_written_is_read_whatever_its_name(tmp_path, suffix):
    write_kernel(tmp_path / f"k{suffix}", torch.from_numpy(KERNEL))
    renamed = (tmp_path / f"k{suffix}").rename(tmp_path / "k.jpg")
    np.testing.assert_allclose(read_kernel(renamed), KERNEL, atol=1e-5)


def test_the_picture_has_sixteen_bits(tmp_path):
    write_kernel(tmp_path / "k.png", torch.from_numpy(KERNEL))
    np.testing.assert_allclose(np.asarray(Image.open(tmp_path / "k.png")), KERNEL * 2 * 65535, atol=0.5)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace(",", "   "),
        TEXT.replace(",", ", "),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", " ").replace(".", ","),
        TEXT.replace(",", "\t").replace(".", ","),
        '0,"0,125",0\n"0,25","0,5",0\n0,0,"0,125"\n',
        "# made on day 3\n" + TEXT.replace(",", " "),
        "My kernel,,\n,,\n" + TEXT,
        "```\n" + TEXT + "```\n",
        "0,1,2\n" + TEXT,
        ",0,1,2\n0,0,0.125,0\n1,0.25,0.5,0\n2,0,0,0.125\n",
        '"","V1","V2","V3"\n"1",0,0.125,0\n"2",0.25,0.5,0\n"3",0,0,0.125\n',
        "Title,,,\n,0,1,0\n,2,4,0\n,0,0,1\n",
        "0 1e300 0\n2e300 4e300 0\n0 0 1e300",
    ],
)
def test_text_as_people_save_it(tmp_path, text):
    (tmp_path / "k").write_text(text)
    np.testing.assert_allclose(read_kernel(tmp_path / "k"), KERNEL, atol=1e-7)


def test_a_row_of_whole_numbers_is_not_taken_for_a_header(tmp_path):
    (tmp_path / "k").write_text("0,1,2\n0,0,0\n0,0,0\n1,0,0\n")
    assert (read_kernel(tmp_path / "k")[0] * 4).tolist() == [0, 1, 2]


@pytest.mark.parametrize("shape", [(4, 4), (4, 5), (1, 6), (2, 1)])
def test_the_origin_of_an_even_side_is_at_half_its_length(tmp_path, shape):
    values = np.zeros(shape, ">i4")
    values[shape[0] // 2, shape[1] // 2] = 7
    np.save(tmp_path / "k.npy", values)
    kernel = read_kernel(tmp_path / "k.npy")
    assert kernel.shape == (shape[0] | 1, shape[1] | 1)
    assert kernel[kernel.shape[0] // 2, kernel.shape[1] // 2] == 1


def test_a_kernel_painted_on_a_transparent_layer(tmp_path):
    layer = np.full((3, 3, 4), 255, np.uint8)
    layer[..., 3] = KERNEL * 400
    Image.fromarray(layer).save(tmp_path / "k.png")
    np.testing.assert_allclose(read_kernel(tmp_path / "k.png"), KERNEL, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("0 0\n0 0", "empty"),
        ("1 nan\n1 1", "not finite"),
        ("1 2 3\n1 2", "3 values in its first row and 2 in row 2"),
        ("1,x\n1,1", "'x' in row 1"),
        ("#DIV/0!,1\n1,1", "'#DIV/0!' in row 1"),
        ("#REF!,#REF!\n1,1", "'#REF!' in row 1"),
        ("0,25\n0,5\n0,25", "decimal commas"),
        ("-1 2 -1", "negative"),
        ("just words", "no numbers"),
    ],
)
def test_bad_text_names_the_cause(tmp_path, text, cause):
    (tmp_path / "k").write_text(text)
    with pytest.raises(ValueError) as raised:
        read_kernel(tmp_path / "k")
    assert cause in str(raised.value).replace(str(tmp_path), "")


def test_bad_arrays_name_the_cause(tmp_path):
    for values, cause in [
        (np.ones((2, 2, 3, 3)), "2-D"),
        (np.ones((3, 3), complex), "real"),
        (np.ones((0, 3)), "empty"),
    ]:
        np.save(tmp_path / "k.npy", values)
        with pytest.raises(ValueError, match=cause):
            read_kernel(tmp_path / "k.npy")


def test_no_code_runs_on_loading(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.save(tmp_path / "objects.npy", np.array([Trap()]), allow_pickle=True)
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("objects.npy", "pickle.npy"):
        with pytest.raises(ValueError, match=name):
            read_kernel(tmp_path / name)
    assert not (tmp_path / "ran").exists()
