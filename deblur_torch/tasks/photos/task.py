"""Deblur a photo, a folder of photos, or a sample shaken for the demo."""

import os
from pathlib import Path

import torch
from omegaconf import DictConfig

from ...interruptions import ends_the_job
from ...io.atomic import check_writable
from ...io.outputs import distinct_stems
from ..console import printable, say
from ..sharding import take_shard
from .batch import PhotoBatch, aid_files
from .check import check
from .demo import run_demo
from .paths import Job, find_jobs, named_format, names_many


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
    aids = list(aid_files(cfg).values())
    # Names come from the whole folder, so that shards agree on them.
    jobs = (
        find_jobs(source, folder, aids)
        if names_many(source)
        else [Job(source, Path(), *distinct_stems([source]))]
    )
    share = take_shard(jobs, cfg.shard, cfg.shards)
    batch = PhotoBatch(cfg, folder, device, [job.stem for job in jobs])
    check_writable(folder)
    if not share:
        say(f"shard {cfg.shard} has no photos: there are {len(jobs)} for {cfg.shards} shards")
    elif names_many(source):
        _deblur_each(batch, share)
    else:
        batch.deblur_file(source, share[0].stem, picture=output if named else None)


def _deblur_each(batch: PhotoBatch, share: list[Job]) -> None:
    failures = []
    for number, (job, ahead) in enumerate(batch.ahead(share), 1):
        place, photo = f"[{number}/{len(share)}] ", job.photo
        try:
            batch.deblur_file(photo, job.stem, place, job.subfolder, ahead=ahead)
        except Exception as error:  # whatever is wrong with one photo, the rest go on
            if ends_the_job(error) or os.environ.get("DEBLUR_TORCH_TRACEBACK") == "1":
                raise
            expected = isinstance(error, ValueError | OSError | MemoryError)
            cause = str(error) if expected and str(error) else repr(error)
            failures.append(printable(cause if photo.name in cause else f"{photo}: {cause}"))
            say(f"{place}{job.subfolder / photo.name}: failed")
    if failures:
        raise ValueError("\n  ".join([f"{len(failures)} of {len(share)} photos failed:", *failures]))
