"""With no input: shake a sample photo, deblur it, and compare with the original."""

import torch

from ...config.checks import require_count, require_non_negative
from ...evaluation.alignment import aligned_psnr
from ...evaluation.fingerprints import fingerprint
from ...io.images import as_raster, as_samples, eight_bit_photo, write_raster
from ...io.outputs import DEMO, Outputs
from ...simulate import camera_shake, sample_photo, shake, stereo_pair
from ..console import say
from .batch import PhotoBatch


def run_demo(batch: PhotoBatch) -> None:
    demo = batch.cfg.task.demo
    require_count(1, **{"task.demo.blur_size": demo.blur_size})
    require_count(0, seed=batch.cfg.seed)
    require_non_negative(**{"task.demo.noise": demo.noise})
    has_pair = getattr(batch.method, "needs_reference", False)
    sharp, reference = stereo_pair() if has_pair else (sample_photo(demo.photo), None)
    known = None if batch.kernel is None else batch.kernel.kernel[0]
    size = demo.blur_size if known is None else max(known.shape)
    if size > min(sharp.shape[-2:]) // 4:
        raise ValueError(
            f"a blur of {size} px is too large for the demo: use {min(sharp.shape[-2:]) // 4} or less"
        )
    generator = torch.Generator().manual_seed(batch.cfg.seed)
    kernel = camera_shake(size, generator) if known is None else known
    blurred, sharp = shake(sharp, kernel, demo.noise, generator)
    photo = eight_bit_photo(blurred)
    source = {"path": DEMO, "place": DEMO, "sha256": fingerprint(photo.pixels)}
    outputs = Outputs(batch.output, "demo", source, list(batch.aids.values()))

    result = batch.restore(photo.pixels, reference, "demo")
    before, after = (
        aligned_psnr(image.cpu().clamp(0, 1), sharp, size) for image in (photo.pixels, result.image)
    )
    restored = as_raster([as_samples(result.image, photo)], photo)
    psnr = {"before": before, "after": after}
    with batch.saving(outputs, source, photo, result, restored, "demo", psnr=psnr) as file:
        write_raster(file, restored)
    say(f"PSNR {before:.2f} dB before, {after:.2f} dB after ({after - before:+.2f} dB)")
    say(f"See {outputs.folder / f'{outputs.stem}_summary.png'}, then try input=<your photo>")
