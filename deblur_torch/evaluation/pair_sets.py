"""GoPro, HIDE, RealBlur and DPDD, as their authors ship them or repacked in input/ and target/.

`split` chooses a part of the whole download. A `path` that leads to one part takes that part.
"""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from ..config import unknown
from ..io.outputs import is_photo, list_photos
from ..io.tables import read_rows
from .cases import Case
from .pairing import BLURRED_FOLDERS, FilePair, NamedFiles, pair_by_folder, pair_by_name, pair_cases
from .public_sets import Download

log = logging.getLogger(__name__)

_GOPRO = (
    "test/GOPR0384_11_00/blur/000001.png and so on, with sharp/ beside each blur/",
    "https://seungjunnah.github.io/Datasets/gopro",
)
_HIDE = (
    "test/test-close-ups/, test/test-long-shot/ and train/, with their sharp pictures in GT/",
    "https://github.com/joanshen0508/HA_deblur",
)
_REALBLUR = (
    "RealBlur_J_test_list.txt, and RealBlur-J_ECC_IMCORR_centroid_itensity_ref/scene001/blur/blur_1.png"
    " with gt/gt_1.png and so on",
    "https://github.com/rimchang/RealBlur",
)
_DPDD = (
    "test_c/source/ and test_c/target/, and likewise train_c and val_c",
    "https://github.com/Abdullah-Abuolaim/defocus-deblurring-dual-pixel",
)
_SPLITS = ("train", "test")


def gopro_cases(path: str | None, split: str, blur: str) -> list[Case]:
    """GoPro's pairs of frames (Nah et al. 2017).

    Parameters
    ----------
    path : str or None
        The unpacked download, or the folder of one split.
    split : str
        "test" or "train". In the config, null takes the one that suits the task.
    blur : str
        The folder of blurred frames: "blur" or "blur_gamma".
    """
    _check_choice("blur", blur, ("blur", "blur_gamma"))
    download = Download("gopro", path, *_GOPRO)
    root, files = _take_split(download, split, _SPLITS)
    pairs = pair_by_folder(files, root, BLURRED_FOLDERS if blur == "blur" else [blur])
    return _cases(pairs, download, "gopro")


def hide_cases(path: str | None, split: str) -> list[Case]:
    """HIDE's pairs of frames (Shen et al. 2019).

    Parameters
    ----------
    path : str or None
        The unpacked download, or the folder of one split.
    split : str
        "test" or "train". In the config, null takes the one that suits the task.
    """
    download = Download("hide", path, *_HIDE)
    root, files = _take_split(download, split, _SPLITS)
    # GT/ holds the sharp pictures of both splits, and lies up to two levels above the blurred ones.
    truth = next((up / "GT" for up in list(root.resolve().parents)[:2] if (up / "GT").is_dir()), None)
    pairs = pair_by_folder(files, root)
    if not pairs and truth is not None:
        sharp = NamedFiles((file.stem, file) for file in list_photos(truth))
        pairs = pair_by_name(((file.stem, file) for file in filter(is_photo, files)), sharp, truth)
    return _cases(pairs, download, "gopro")


def realblur_cases(path: str | None, split: str, variant: str) -> list[Case]:
    """RealBlur's pairs of photos (Rim et al. 2020).

    Parameters
    ----------
    path : str or None
        The unpacked download, or the folder of one split.
    split : str
        "test" or "train". In the config, null takes the one that suits the task.
    variant : str
        "J", from the camera's JPEGs, or "R", from its raw files.
    """
    _check_choice("split", split, _SPLITS)
    _check_choice("variant", variant, ("J", "R"))
    download = Download("realblur", path, *_REALBLUR)
    name = f"RealBlur_{variant}_{split}_list.txt"
    listings = [file for file in download.files if file.name == name]
    listings += [up / name for up in list(download.folder.resolve().parents)[:2] if (up / name).is_file()]
    if listings:
        return _cases(_listed_pairs(listings[0], download), download, "realblur")
    other = re.compile("RealBlur[-_]R" if variant == "J" else "RealBlur[-_]J")
    download.files = [file for file in download.files if not any(map(other.match, file.parts[-4:-1]))]
    root, files = _take_split(download, split, _SPLITS)
    pairs = [
        pair._replace(name=_realblur_name(pair.blurred)) if pair.blurred.stem.startswith("blur_") else pair
        for pair in pair_by_folder(files, root)
    ]
    if pairs and root.name not in _SPLITS:
        log.warning("%s is not in %s, so every pair is taken, whatever its split", name, download.folder)
    return _cases(pairs, download, "realblur")


def _listed_pairs(listing: Path, download: Download) -> list[FilePair]:
    """A line has the sharp file and then the blurred one, each as <variant>/<scene>/<side>/<file>."""
    present = {file.absolute().parts[-4:]: file for file in download.files}
    present |= {file.resolve().parts[-4:]: file for file in download.files}
    pairs, lines = [], [" ".join(row).replace("\\", "/").split() for row in read_rows(listing)]
    if not lines:
        raise ValueError(f"{listing} is empty: expected a pair of files on each line")
    for line in lines:
        if [Path(word).parent.name for word in line] != ["gt", "blur"]:
            raise ValueError(f"{listing}: expected a file in gt/ and one in blur/, got {' '.join(line)!r}")
        sharp, blurred = (present.get(Path(word).parts[-4:]) for word in line)
        if blurred is not None and sharp is None:
            raise FileNotFoundError(f"{line[0]} is not in {download.folder}, to go with {blurred}")
        if blurred is not None:
            pairs.append(FilePair(_realblur_name(blurred), blurred, sharp))
    if 0 < len(pairs) < len(lines):
        log.warning(
            "%s holds only %d of the %d pairs in %s", download.folder, len(pairs), len(lines), listing
        )
    return pairs


def _realblur_name(blurred: Path) -> str:
    """scene002_blur_5, from which the authors' script can find the sharp picture."""
    return f"{blurred.absolute().parts[-3]}_{blurred.stem}"


def dpdd_cases(path: str | None, split: str) -> list[Case]:
    """DPDD's combined views. A pair is two exposures with different numbers, so their order matches them.

    Parameters
    ----------
    path : str or None
        The unpacked download, or the folder of one split.
    split : str
        "test" or "train". In the config, null takes the one that suits the task.
    """
    download = Download("dpdd", path, *_DPDD)
    root, files = _take_split(download, split, ("train", "val", "test"), endings=("_c", ""))
    files = [file for file in files if not file.parent.parent.name.endswith(("_l", "_r")) and is_photo(file)]
    blurred = sorted(file for file in files if file.parent.name in ("source", "inputC"))
    sharp = sorted(file for file in files if file.parent.name == "target")
    if len(blurred) != len(sharp):
        raise ValueError(
            f"{root} holds {len(blurred)} blurred pictures and {len(sharp)} sharp ones:"
            " they are paired in order, so none may be missing"
        )
    pairs = [FilePair(source.stem, source, target) for source, target in zip(blurred, sharp, strict=True)]
    return _cases(pairs, download, "dpdd")


def _take_split(
    download: Download, split: str, splits: Sequence[str], endings: Sequence[str] = ("",)
) -> tuple[Path, list[Path]]:
    """The split's folder and its files. A download with no folders for splits is taken whole."""
    _check_choice("split", split, splits)
    below = {up for file in download.files for up in file.relative_to(download.folder).parents}
    found = {
        name: sorted(download.folder / up for up in below if up.name in {name + end for end in endings})
        for name in splits
    }
    if not any(found.values()):
        return download.folder, download.files
    if not found[split]:
        held = " and ".join(name for name in splits if found[name])
        raise FileNotFoundError(f"{download.folder} has no {split} split, only {held}: set dataset.split")
    root = found[split][0]
    if others := [folder for folder in found[split] if not folder.is_relative_to(root)]:
        raise ValueError(f"both {root} and {others[0]} could be the {split} split: give one as dataset.path")
    return root, [file for file in download.files if file.is_relative_to(root)]


def _cases(pairs: list[FilePair], download: Download, scoring: str) -> list[Case]:
    if not pairs:
        raise FileNotFoundError(f"no case is in {download.folder}: {download.advice}")
    return pair_cases(sorted(pairs), scoring, border=0)


def _check_choice(key: str, value: str, known: Sequence[str]) -> None:
    if value not in known:
        raise unknown(f"dataset.{key}", value, known)
