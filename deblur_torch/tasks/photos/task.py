"""Deblur a photo, a folder of photos, or a sample shaken for the demo."""

from pathlib import Path

import torch
from omegaconf import DictConfig

from ...io.atomic import check_writable
from ...io.outputs import distinct_stems
from ..console import printable, say
from ..driver import Ahead, Failure, drive
from ..sharding import take_shard
from .batch import PhotoBatch, aid_files
from .check import check
from .demo import run_demo
from .paths import PhotoJob, find_jobs, named_format, names_many

_NAMED_FILES = 5


def run(cfg: DictConfig, output: Path, device: torch.device) -> None:
    check(cfg)
    if cfg.input is None:
        check_writable(output)
        run_demo(PhotoBatch(cfg, output, device))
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
