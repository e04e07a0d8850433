import numpy as np
import pytest
import tifffile
import torch

from deblur_torch.evaluation.datasets import table_cases
from deblur_torch.evaluation.pair_sets import dpdd_cases
from deblur_torch.evaluation.picture_sets import folder_cases
from deblur_torch.tasks.ready_made import ReadyMade
from tests.scenes import shaken

pytestmark = pytest.mark.on_host

BLURRED, SHARP, _ = (image[0].clamp(0, 1) for image in shaken("astronaut", 64, 7))


def save(file, image, white, kind):
    file.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(file, (white * image[0]).round().numpy().astype(kind))


@pytest.mark.parametrize(("white", "kind"), [(4095, np.uint16), (1023, np.int32), (255, np.float32)])
def test_the_pictures_of_a_case_share_its_black_and_white(tmp_path, white, kind):
    """The result overshoots, so by itself it would pass for a deeper file."""
    for folder, image in (("blur", BLURRED), ("sharp", SHARP), ("result", 1.4 * SHARP)):
        save(tmp_path / folder / "a.tif", image, white, kind)
    (tmp_path / "cases.csv").write_text("blurred,sharp\nblur/a.tif,sharp/a.tif")
    for (case,) in (table_cases(str(tmp_path)), folder_cases(tmp_path / "blur", tmp_path / "sharp", None)):
        sample = case.load()
        found = sample.blurred, sample.sharp, ReadyMade("picture", tmp_path / "result").read(case, sample)
        torch.testing.assert_close(found, (BLURRED, SHARP, 1.4 * SHARP), rtol=0, atol=0.51 / white)


def test_a_dark_pair_of_dpdd_stays_dark(tmp_path):
    save(tmp_path / "source/a.tif", BLURRED, 4000, np.uint16)
    save(tmp_path / "target/b.tif", SHARP, 4000, np.uint16)
    sample = dpdd_cases(str(tmp_path), "test")[0].load()
    torch.testing.assert_close(sample.sharp, SHARP * 4000 / 65535, rtol=0, atol=1e-5)
