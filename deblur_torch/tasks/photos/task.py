"""Deblur a photo, a folder of photos, or a sample shaken for the demo."""

from pathlib import Path

import torch
from omegaconf import DictConfig

from ...config.checks import require_count, require_non_negative
from ...evaluation.alignment import aligned_psnr
from ...evaluation.fingerprints import fingerprint
from ...io.atomic import check_writable
from ...io.images import as_raster, as_samples, eight_bit_photo, write_raster
from ...io.outputs import DEMO, Outputs, distinct_stems
from ...simulate import camera_shake, sample_photo, shake, stereo_pair
from ..console import printable, say
from ..driver import Ahead, Failure, drive, take_shard
from .batch import PhotoBatch, aid_files
from .check import check
from .paths import PhotoJob, find_jobs, named_format, names_many

_NAMED_FILES = 5


def run(cfg: DictConfig, output: Path, device: torch.device) -> None:
    check(cfg)
    if cfg.input is None:
        check_writable(output)
        _run_demo(PhotoBatch(cfg, output, device))
        return
    source = Path(str(cfg.input))
    named = None if cfg.output is None else named_format(Path(str(cfg.output)))
    if named and output.name != Path(str(cfg.output)).name:
        raise ValueError(f"output={cfg.output} names one picture, but a sweep makes several: give a folder")
    folder = output.parent if named else output
    if not names_many(source):
        job = PhotoJob(source, Path(), distinct_stems([source])[0], source.name, output if named else None)
        jobs, skipped = [job], []
    else:  # names come from the whole folder, so that shards agree on them
        skipped = list[Path]()
        jobs = find_jobs(source, folder, list(aid_files(cfg).values()), skipped)
    share = take_shard(jobs, cfg.shard, cfg.shards)
    batch = PhotoBatch(cfg, folder, device, [job.stem for job in jobs])
    check_writable(folder)
    if not share:
        say(f"shard {cfg.shard} has no photos: there are {len(jobs)} for {cfg.shards} shards")
    elif names_many(source):
        _deblur_each(batch, share, skipped)
    else:
        batch.finish(share[0], Ahead())


def _deblur_each(batch: PhotoBatch, jobs: list[PhotoJob], skipped: list[Path]) -> None:
    jobs = [job._replace(label=f"[{number}/{len(jobs)}] {job.label}") for number, job in enumerate(jobs, 1)]
    failures = []
    for job, outcome in drive(batch, jobs, batch.cfg.task.batch_size, batch.device):
        if isinstance(outcome, Failure):
            cause = outcome.cause
            failures.append(printable(cause if job.photo.name in cause else f"{job.photo}: {cause}"))
            say(f"{job.label}: failed")
    if skipped:
        count = "1 other file" if len(skipped) == 1 else f"{len(skipped)} other files"
        names = ", ".join(map(str, skipped[:_NAMED_FILES])) + ", ..." * (len(skipped) > _NAMED_FILES)
        say(f"skipped {count}, in no known image format: {names}")
    if failures:
        raise ValueError("\n  ".join([f"{len(failures)} of {len(jobs)} photos failed:", *failures]))


def _run_demo(batch: PhotoBatch) -> None:
    demo = batch.cfg.task.demo
    require_count(1, **{"task.demo.blur_size": demo.blur_size})
    require_count(0, seed=batch.cfg.seed)
    require_non_negative(**{"task.demo.noise": demo.noise})
    has_pair = getattr(batch.method, "needs_reference", False)
    sharp, reference = stereo_pair() if has_pair else (sample_photo(demo.photo), None)
    known = None if batch.kernel is None else batch.kernel.kernel[0]
    size = demo.blur_size if known is None else max(known.shape)
    if size > (largest := min(sharp.shape[-2:]) // 4):
        raise ValueError(f"a blur of {size} px is too large for the demo: use {largest} or less")
    generator = torch.Generator().manual_seed(batch.cfg.seed)
    kernel = camera_shake(size, generator) if known is None else known
    blurred, sharp = shake(sharp, kernel, demo.noise, generator)
    photo = eight_bit_photo(blurred)
    source = {"path": DEMO, "place": DEMO, "sha256": fingerprint(photo.pixels)}
    outputs = Outputs(batch.output, "demo", source, list(batch.aids.values()))

    result = batch.restore(photo.pixels, reference, "demo")
    before = aligned_psnr(photo.pixels, sharp, size)
    after = aligned_psnr(result.image.cpu().clamp(0, 1), sharp, size)
    restored = as_raster([as_samples(result.image, photo)], photo)
    psnr = {"before": before, "after": after}
    with batch.saving(outputs, source, photo, result, restored, "demo", psnr=psnr) as file:
        write_raster(file, restored)
    say(f"PSNR {before:.2f} dB before, {after:.2f} dB after ({after - before:+.2f} dB)")
    say(f"See {outputs.folder / f'{outputs.stem}_summary.png'}, then try input=<your photo>")
