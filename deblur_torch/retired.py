"""Config keys that no longer set anything. They are still accepted, with a note."""

RETIRED = {
    "method.image_step.small_below": "one tolerance serves photos of every size",
    "method.image_step.small_slack": "one tolerance serves photos of every size",
    "method.verdict.recheck": "the fitted judge has taken the place of that check",
    "method.retry_below": "method.second_above says when a second size is tried",
}


def retirement_note(key: str) -> str | None:
    """For a key such as `method.verdict.recheck.rounds` or `method/image_step@method.verdict.recheck.x`."""
    place = key.lstrip("+~").rpartition("@")[2]
    for retired, reason in RETIRED.items():
        if f"{place}.".startswith(f"{retired}."):
            return f"{place} has no effect: {reason}"
    return None
