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
from .raster import Raster

_DECODERS = {
    "TIFF": decode_tiff,
    "HEIF": decode_heif,
    "JXL": decode_jxl,
    "RAW": decode_raw,
    "FITS": decode_fits,
}


def decode(path: Path, max_megapixels: float) -> Raster:
    """The image or stack in a file. One larger than `max_megapixels` is refused from its header."""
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
        if isinstance(error, MemoryError) or ends_the_job(error):
            raise
        message = error.args[0] if error.args else None  # LibRaw's is bytes
        cause = (
            " ".join((message.decode() if isinstance(message, bytes) else str(error)).split())
            or type(error).__name__
        )
        raise ValueError(
            f"cannot read {path}: the {format} file is truncated or damaged ({cause})"
        ) from error


def check_header(path: Path, max_megapixels: float) -> int:
    """The pixels in all planes, at the cost of the header alone.

    Raises what `decode` would for a missing, foreign or oversized file.
    """
    try:
        decode(path, 0)  # a limit of nothing stops each decoder as soon as it knows the size
    except ValueError as error:
        if not isinstance(error.__cause__, TooLarge):
            raise
        width, height = error.__cause__.size
        planes = error.__cause__.planes
        if width * height * planes > max_megapixels * 1e6:
            raise ValueError(
                f"cannot read {path}: {TooLarge(width, height, max_megapixels, planes)}"
            ) from None
        return width * height * planes
    return 0
