"""The XMP that is carried from a photo to its result: all but what describes data that is left behind."""

import re
from collections.abc import Callable
from xml.dom import minidom

from ..interruptions import ignoring_damage

_PANORAMA = "http://ns.google.com/photos/1.0/panorama/"
_STRUCTURE = ("http://www.w3.org/", "adobe:ns:meta/")  # RDF, XML, and the packet's wrapper
_ORIENTATION = ("http://ns.adobe.com/tiff/1.0/", "Orientation")
_THUMBNAILS = ("http://ns.adobe.com/xap/1.0/", "Thumbnails")
# Pictures of the blurred photo; and gain maps, depth maps, clips and extended packets, which stay behind.
_LEFT_BEHIND = re.compile(
    r"http://ns\.(adobe\.com/(xap/1\.0/g/img|hdr-gain-map|xmp/note)|apple\.com/HDRGainMap"
    r"|google\.com/photos/(dd|1\.0/(container|camera|depthmap|image|audio)))/"
)


def carried_xmp(packet: bytes | str | None, notes: list[str]) -> bytes | None:
    """The pixels have been turned upright, so the orientation goes too."""
    if not packet:
        return None
    if (kept := _filtered(packet, _is_carried)) is None:
        notes.append("the XMP is damaged, and is left out")
    return kept


def _is_carried(space: str, name: str) -> bool:
    return not _LEFT_BEHIND.match(space) and (space, name) not in (_ORIENTATION, _THUMBNAILS)


def projection_only(packet: bytes) -> bytes | None:
    """What makes a panorama one."""
    return _filtered(packet, lambda space, _: space.startswith((_PANORAMA, *_STRUCTURE)))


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
