"""What to try after a warning."""

_MARK = "Mark the part that matters, so that its blur alone is looked for."
_BY_HAND = "Try another candidate, mark a part with clear edges, or set a line or a disc by hand."

# By words of the warning; the first that matches.
_ADVICE = {
    "looks sharp already": "If a part of it is blurred, mark that part.",
    "is in focus": _MARK,
    "another blur": _MARK,
    "explains all of this photo": _MARK,
    "explains this photo": _BY_HAND,
    "low confidence": _BY_HAND + " A lower strength hides ripples.",
    "too small": "Mark a larger part, or set a line or a disc by hand.",
    "turned by 180°": "Turn the PSF by 180° in an editor, and add it again.",
    "reference matches": "The reference must show the same scene, from nearly the same place.",
    "does not use the reference": "Choose the method auto or hacohen.",
    "interlaced": "Deinterlace the frame in a video editor first.",
}


def with_advice(warning: str) -> dict[str, str | None]:
    advice = next((advice for words, advice in _ADVICE.items() if words in warning), None)
    return {"text": warning[:1].upper() + warning[1:] + ".", "advice": advice}
