"""Choose the decoder for a file, and turn whatever it raises into one line."""

from pathlib import Path

from ..interruptions import ends_the_job
from .decode_pillow import decode_with_pillow
from .decode_raw import decode_raw
from .decode_tiff import decode_tiff
from .decoding import Refusal, TooLarge, quiet_libraries
from .fits import decode_fits
from .formats import identify, named_raw, read_header
from .heif import decode_heif
from .jxl import decode_jxl
from .limits import MAX_MEGAPIXELS
from .raster import Raster

_DECODERS = {
    "TIFF": decode_tiff,
    "HEIF": decode_heif,
    "JXL": decode_jxl,
    "RAW": decode_raw,
    "FITS": decode_fits,
}


def decode(path: Path, max_megapixels: float | None = None) -> Raster:
    """The image or stack in a file. A large one is refused from its header.

    `max_megapixels` is the value of `task.max_megapixels`, and None for a task that has no such key.
    """
    try:
        return _decode(path, max_megapixels or MAX_MEGAPIXELS)
    except TooLarge as size:
        raise _over_limit(path, size, max_megapixels) from None


def check_header(path: Path, max_megapixels: float | None = None) -> int:
    """The pixels in all planes. Raises what `decode` would for a missing, foreign or oversized file."""
    try:
        _decode(path, 0)  # a limit of 0 stops each decoder as soon as it knows the size
    except TooLarge as size:
        if size.pixels > (max_megapixels or MAX_MEGAPIXELS) * 1e6:
            raise _over_limit(path, size, max_megapixels) from None
        return size.pixels
    return 0


def _decode(path: Path, max_megapixels: float) -> Raster:
    format = identify(path) or ("RAW" if named_raw(path) else None)
    if not read_header(path):
        raise ValueError(f"cannot read {path}: the file is empty")
    if format is None:
        known = "JPEG, PNG, TIFF, WebP, AVIF, HEIC, JPEG XL, BMP, GIF, PNM, FITS or camera raw"
        raise ValueError(f"cannot read {path}: it is not an image in a known format ({known})")
    try:
        with quiet_libraries():
            return _DECODERS.get(format, decode_with_pillow)(path, format, max_megapixels)
    except Refusal as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    except Exception as error:  # each codec has errors of its own
        if isinstance(error, MemoryError | TooLarge) or ends_the_job(error):
            raise
        is_bytes = error.args and isinstance(error.args[0], bytes)  # LibRaw's
        cause = " ".join((error.args[0].decode() if is_bytes else str(error)).split()) or type(error).__name__
        raise ValueError(
            f"cannot read {path}: the {format} file is truncated or damaged ({cause})"
        ) from error


def _over_limit(path: Path, size: TooLarge, max_megapixels: float | None) -> ValueError:
    hint = ", which task.max_megapixels raises" if max_megapixels else ""
    limit = max_megapixels or MAX_MEGAPIXELS
    return ValueError(f"cannot read {path}: {size}, over the limit of {limit:g}{hint}")
