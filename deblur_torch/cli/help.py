"""The page that --help prints."""

import sys
import textwrap
from pathlib import Path

from ..config import options

_PAGE = """\
Recover the blur kernel and the sharp image from a shaken photo.

  {run}                                     a demo on a sample photo
  {run} input=photo.jpg output=out          a photo, a folder, or a pattern in quotes
  {run} input=a.jpg reference=sharp.jpg     with a sharp photo of the scene
  {run} input=a.jpg kernel=psf.png          with a known kernel
  {run} task=app                            a page in the browser, to steer by eye
  {run} task=benchmark                      score a method; no download
  {run} -m task=benchmark method=l0,yu      a sweep: -m, and a list of values
  {run} task=report input=multirun          compare runs, merge shards
  {run} task=train model=network input=photos  train a network on sharp photos

Choices
{choices}

Settings
  kernel_size=N    an odd upper bound on the blur in pixels, or auto
  kernel=line:L:A  a known blur by its numbers; also disc:R and gauss:S
  region=[X,Y,W,H] the part of the photo that has the blur
  mask=FILE        white on a moving subject; the rest stays as it is
  strength=S       from 0, the input, to 1, the full result
  noise=S          the noise's standard deviation on a scale of 0 to 1, or auto
  scale=N          work on a copy that is 1, 2, 4 ... times smaller, or auto
  linear=true      deblur in linear light
  metadata=false   write only what the colours need: no EXIF or GPS position
  device=D         auto, cpu, cuda, cuda:N or mps
  seed=N           the same seed gives the same kernel
  shard=I shards=N take every N-th photo or case, starting at I
  dataset.path=P   where a data set's files are
  hydra/launcher=  joblib or slurm, with -m

Add --cfg job to see every setting and its default; each can be overridden, as in
method.<name>=<value>. --hydra-help lists Hydra's flags, and HYDRA_FULL_ERROR=1
shows the traceback behind an error."""


def help_page() -> str:
    program = Path(sys.argv[0]).name
    choices = [
        textwrap.fill(
            ", ".join(options(group)), 88, initial_indent=f"  {group + '=':17}", subsequent_indent=" " * 19
        )
        for group in ("task", "method", "nonblind", "blur", "search", "dataset", "model", "experiment")
    ]
    run = f"python {program}" if program.endswith(".py") else program
    return _PAGE.format(run=run, choices="\n".join(choices))
