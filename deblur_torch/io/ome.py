"""OME-XML for a result: it describes the planes that are written, and names no other file."""

import itertools
from collections.abc import Iterator, Sequence
from xml.dom.minidom import Element

import numpy as np

from .limits import MAX_PLANES
from .xmp import detach, parse_xml

Plane = dict[str, int]  # its index along Z, C and T


def standalone_ome(
    xml: str, file_name: str, pages: Sequence[int], page_count: int, notes: list[str]
) -> tuple[str, int]:
    """The XML for a result that holds these `pages`, or "" if it names none; and the pages in one frame."""
    document = parse_xml(xml)
    root, places = document.documentElement, {page: place for place, page in enumerate(pages)}
    assert root is not None
    references = [uuid for data in _below(root, "TiffData") for uuid in _below(data, "UUID")]
    foreign = [uuid for uuid in references if not _is_this_file(uuid, root, file_name)]
    in_a_set = bool(foreign or _below(root, "BinaryOnly"))
    if in_a_set:
        notes.append("the file is one of an OME set: it was restored alone, and its result names no other")
    for uuid in foreign:
        detach(uuid.parentNode)
    is_whole = not in_a_set and list(pages) == list(range(page_count))
    counts = []
    for pixels in _below(root, "Pixels"):
        planes = {places[page]: plane for page, plane in _planes(pixels, page_count) if page in places}
        if planes:
            counts.append(_channel_run([planes[place] for place in sorted(planes)]))
        if not is_whole:
            _describe(pixels, planes)
    if not counts:
        return "", 1
    channels = counts[0] if len(set(counts)) == 1 and len(pages) % counts[0] == 0 else 1
    if is_whole and not references:
        return xml, channels
    for uuid in references:
        detach(uuid)
    if root.hasAttribute("UUID"):  # it identifies the input
        root.removeAttribute("UUID")
    return document.toxml("UTF-8").decode(), channels


def _is_this_file(uuid: Element, root: Element, file_name: str) -> bool:
    text = "".join(node.nodeValue or "" for node in uuid.childNodes).strip()
    if text and root.getAttribute("UUID"):
        return text == root.getAttribute("UUID")
    return uuid.getAttribute("FileName") in ("", file_name)


def _planes(pixels: Element, page_count: int) -> Iterator[tuple[int, Plane]]:
    """Each page that a TiffData element names, with its place in the image."""
    axes = pixels.getAttribute("DimensionOrder")[:1:-1]  # the slowest first
    sizes = {axis: _number(pixels, f"Size{axis}", 1) for axis in axes}
    sizes["C"] = max(1, sizes["C"] // _samples_per_pixel(pixels))
    shape = [sizes[axis] for axis in axes]
    for data in _below(pixels, "TiffData"):
        first = int(np.ravel_multi_index([_number(data, f"First{axis}", 0) for axis in axes], shape))
        count = _number(data, "PlaneCount", 1 if data.hasAttribute("IFD") else page_count)
        for step in range(min(count or page_count, MAX_PLANES, int(np.prod(shape)) - first)):
            indices = map(int, np.unravel_index(first + step, shape))
            yield _number(data, "IFD", 0) + step, dict(zip(axes, indices, strict=True))


def _describe(pixels: Element, planes: dict[int, Plane]) -> None:
    """Cut the image down to `planes`, given by their pages in the result."""
    if not planes:
        _remove_image(pixels.parentNode)
        return
    used = {axis: sorted({plane[axis] for plane in planes.values()}) for axis in "ZCT"}
    for axis, indices in used.items():
        samples = _samples_per_pixel(pixels) if axis == "C" else 1
        pixels.setAttribute(f"Size{axis}", str(samples * len(indices)))
    for index, channel in enumerate(_below(pixels, "Channel")):
        if index not in used["C"]:
            detach(channel)
    for element in _below(pixels, "Plane"):
        if (plane := {axis: _number(element, f"The{axis}", 0) for axis in "ZCT"}) not in planes.values():
            detach(element)
            continue
        for axis, index in plane.items():
            element.setAttribute(f"The{axis}", str(used[axis].index(index)))
    old = _below(pixels, "TiffData")
    for page, plane in sorted(planes.items()):
        data = old[0].cloneNode(False)
        assert data is not None
        firsts = {f"First{axis}": used[axis].index(index) for axis, index in plane.items()}
        for name, value in (firsts | {"IFD": page, "PlaneCount": 1}).items():
            data.setAttribute(name, str(value))
        pixels.insertBefore(data, old[0])
    for data in old:
        detach(data)


def _remove_image(image: object) -> None:
    assert isinstance(image, Element) and image.ownerDocument is not None
    for reference in image.ownerDocument.getElementsByTagNameNS("*", "ImageRef"):
        if reference.getAttribute("ID") == image.getAttribute("ID"):
            detach(reference)
    detach(image)


def _channel_run(planes: list[Plane]) -> int:
    """How many pages at the start differ in their channel alone."""
    first = planes[0]
    return len(list(itertools.takewhile(lambda plane: plane | {"C": first["C"]} == first, planes)))


def _samples_per_pixel(pixels: Element) -> int:
    channels = _below(pixels, "Channel")
    return _number(channels[0], "SamplesPerPixel", 1) if channels else 1


def _below(element: Element, name: str) -> list[Element]:
    return list(element.getElementsByTagNameNS("*", name))


def _number(element: Element, name: str, default: int) -> int:
    return int(element.getAttribute(name) or default)
