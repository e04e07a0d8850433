"""Tell a file's format from its content, since its extension may be wrong."""

import re
import zlib
from contextlib import suppress
from pathlib import Path

# The first suffix is the one written when the input's own does not fit.
SUFFIXES = {
    "JPEG": (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
    "PNG": (".png", ".apng"),
    "TIFF": (".tif", ".tiff"),
    "WEBP": (".webp",),
    "AVIF": (".avif",),
    "HEIF": (".heic", ".heif", ".hif"),
    "JXL": (".jxl",),
    "BMP": (".bmp",),
    "GIF": (".gif",),
    "PPM": (".pnm", ".ppm", ".pgm", ".pbm", ".pfm"),
    "FITS": (".fits", ".fit", ".fts"),
    "RAW": (
        *(".dng", ".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".erf", ".iiq", ".kdc", ".mef", ".mos"),
        *(".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srf", ".srw"),
    ),
}

_SIGNATURES = {
    "RAW": rb"II\*\0....CR|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|\0MRM|II....HEAPCCDR|....ftypcrx ",
    "FITS": rb"SIMPLE  =",
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "WEBP": rb"RIFF....WEBP",
    "AVIF": rb"....ftyp(avi[fs]|m[is]f1(....){1,6}avi[fs])",
    "HEIF": rb"....ftyp(he[iv][cxms]|m[is]f1)",
    "JXL": rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "PPM": rb"P[1-6f]\s+[#\d]",
}


def read_header(path: Path, size: int = 64) -> bytes:
    if path.exists() and not path.is_file():
        raise OSError(f"cannot read {path}: it is not a file")
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}") from error


def identify(path: Path) -> str | None:
    """A key of SUFFIXES, or None. Most camera raw files pass for TIFF until they are opened."""
    header = read_header(path)
    if header.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):  # 31 selects gzip's wrapper
            start = zlib.decompressobj(31).decompress(read_header(path, 4096), 64)
            return "FITS" if start.startswith(_SIGNATURES["FITS"]) else None
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, header, re.DOTALL)), None)


def looks_like_image(path: Path) -> bool:
    """By name or by content, so that a damaged photo in a folder is reported rather than passed over."""
    if any(without_gz(path).suffix.lower() in suffixes for suffixes in SUFFIXES.values()):
        return True
    try:
        return identify(path) is not None
    except OSError:
        return False


def without_gz(path: Path) -> Path:
    """a.fits for a.fits.gz. No other format is read from gzip."""
    is_packed = path.suffix.lower() == ".gz" and Path(path.stem).suffix.lower() in SUFFIXES["FITS"]
    return path.with_suffix("") if is_packed else path


def named_raw(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES["RAW"]
