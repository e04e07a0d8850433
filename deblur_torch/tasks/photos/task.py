"""Deblur a photo, a folder of photos, or a sample shaken for the demo."""

import os
from pathlib import Path

import torch
from omegaconf import DictConfig

from ...io.atomic import check_writable
from ...io.outputs import distinct_stems, list_photos
from ..console import printable, say
from ..sharding import ends_the_job, take_shard
from .batch import PhotoBatch
from .check import check
from .demo import run_demo


def run(cfg: DictConfig, output: Path, device: torch.device) -> None:
    check(cfg)
    if cfg.input is None:
        check_writable(output)
        run_demo(PhotoBatch(cfg, output, device))
        return
    source = Path(str(cfg.input))
    is_folder = source.is_dir()
    photos = _photos_in(source, cfg) if is_folder else [source]
    # Names come from the whole folder, so that shards agree on them.
    stems = distinct_stems(photos)
    share = take_shard(list(zip(photos, stems, strict=True)), cfg.shard, cfg.shards)
    batch = PhotoBatch(cfg, output, device, stems)
    check_writable(output)
    if not share:
        say(f"shard {cfg.shard} has no photos: there are {len(photos)} for {cfg.shards} shards")
    elif is_folder:
        _deblur_each(batch, share)
    else:
        batch.deblur_file(*share[0])


def _photos_in(folder: Path, cfg: DictConfig) -> list[Path]:
    aids = {os.path.realpath(str(path)) for path in (cfg.reference, cfg.kernel) if path is not None}
    photos = [photo for photo in list_photos(folder) if os.path.realpath(photo) not in aids]
    if not photos:
        raise ValueError(f"{folder} holds no photos to deblur (subfolders and earlier results are left out)")
    return photos


def _deblur_each(batch: PhotoBatch, share: list[tuple[Path, str]]) -> None:
    failures = []
    for number, (photo, stem) in enumerate(share, 1):
        place = f"[{number}/{len(share)}] "
        try:
            batch.deblur_file(photo, stem, place)
        except Exception as error:  # whatever is wrong with one photo, the rest go on
            if ends_the_job(error) or os.environ.get("DEBLUR_TORCH_TRACEBACK") == "1":
                raise
            expected = isinstance(error, ValueError | OSError | MemoryError)
            cause = str(error) if expected and str(error) else repr(error)
            failures.append(printable(cause if photo.name in cause else f"{photo}: {cause}"))
            say(f"{place}{photo.name}: failed")
    if failures:
        raise ValueError("\n  ".join([f"{len(failures)} of {len(share)} photos failed:", *failures]))
