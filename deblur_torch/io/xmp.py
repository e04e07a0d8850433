"""The XMP that is carried from a photo to its result: all but what describes data that is left behind."""

from collections.abc import Callable
from xml.dom import minidom

from ..interruptions import ignoring_damage

JPEG_MAX_XMP = 65504  # bytes in one segment

_PANORAMA = "http://ns.google.com/photos/1.0/panorama/"
_STRUCTURE = ("http://www.w3.org/", "adobe:ns:meta/")  # RDF, XML, and the packet's wrapper
_ORIENTATION = ("http://ns.adobe.com/tiff/1.0/", "Orientation")
# Gain maps, depth maps, motion clips and extended packets lie elsewhere in the old file.
_LEFT_BEHIND = (
    *(
        "http://ns.adobe.com/hdr-gain-map/",
        "http://ns.apple.com/HDRGainMap/",
        "http://ns.adobe.com/xmp/note/",
    ),
    *(
        f"http://ns.google.com/photos/1.0/{name}/"
        for name in ("container", "camera", "depthmap", "image", "audio")
    ),
    "http://ns.google.com/photos/dd/",
)


def portable_xmp(packet: bytes | str | None, notes: list[str]) -> bytes | None:
    """The pixels have been turned upright, so the orientation goes too."""
    if not packet:
        return None
    kept = _filtered(
        packet, lambda space, name: not space.startswith(_LEFT_BEHIND) and (space, name) != _ORIENTATION
    )
    if kept is None:
        notes.append("the XMP is damaged, and is left out")
    return kept


def xmp_for(format: str, packet: bytes | None, notes: list[str]) -> bytes | None:
    """As much of `packet` as a file of `format` holds."""
    if packet and format in ("BMP", "PPM", "FITS"):
        notes.append(f"{format} holds no XMP, so that is left out")
        return None
    if packet and format == "JPEG" and len(packet) > JPEG_MAX_XMP:
        notes.append("the XMP is too long for JPEG, so all but a panorama's projection is left out")
        return _filtered(packet, lambda space, _: space.startswith((_PANORAMA, *_STRUCTURE)))
    return packet


def parse_xml(text: bytes | str) -> minidom.Document:
    """minidom keeps the prefixes, which some viewers search for as text."""
    if ("<!DOCTYPE" in text) if isinstance(text, str) else (b"<!DOCTYPE" in text):
        raise ValueError("its XML has a DOCTYPE")  # whose entities can expand without bound
    return minidom.parseString(text)


def detach(node: object) -> None:
    if isinstance(node, minidom.Element) and node.parentNode is not None:
        node.parentNode.removeChild(node)


def _filtered(packet: bytes | str, is_kept: Callable[[str, str], bool]) -> bytes | None:
    """The packet as it is, if every property is kept. None if it cannot be parsed."""
    with ignoring_damage():
        data = (packet.encode() if isinstance(packet, str) else packet).strip(b"\0 \t\r\n")
        document, is_changed = parse_xml(data), False
        for element in document.getElementsByTagName("*"):
            for node in (element, *element.attributes.values()):
                if node.namespaceURI and not is_kept(node.namespaceURI, node.localName or ""):
                    is_changed = True
                    if isinstance(node, minidom.Attr):
                        element.removeAttributeNode(node)
                    else:
                        detach(node)
        return "".join(node.toxml() for node in document.childNodes).encode() if is_changed else data
    return None
