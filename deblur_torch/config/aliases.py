"""Released config keys that have another name today, or no effect."""

import re

# A word of a config key, after the word before it, or after any if that is None.
KEYS = {
    (None, "scouts"): "proposers",
    (None, "scout"): "proposer",
    (None, "verdict"): "decision",
    (None, "heat"): "shortlist",
    (None, "climb"): "upscale",
    (None, "settle"): "subpixel",
    (None, "lamp_margin"): "highlight_margin",
    (None, "lamp_tolerance"): "highlight_tolerance",
    ("flow", "stiffness"): "smoothness",
    ("finish", "stiffness"): "proximal_weight",
    ("refine", "stiffness"): "proximal_weight",
    ("nonblind", "stiffness"): "admm_penalty",
}

RETIRED = {
    "method.image_step.small_below": "one tolerance serves photos of every size",
    "method.image_step.small_slack": "one tolerance serves photos of every size",
    "method/judge=spectrum": "only a fitted judge predicts a gain",
    "nonblind.highlights": "the learned solver finds clipped lights itself",
    # A solver inside another gets that one's noise and tiles.
    **{
        f"nonblind.{part}.{key}": f"nonblind.{key} sets it for every part"
        for part, keys in {
            "detail": ("noise", "least_noise", "tile_size"),
            "guided": ("noise", "least_noise", "tile_size"),
            "learned": ("noise", "tile_size"),
        }.items()
        for key in keys
    },
    "method.latent_step.solver.noise": "noise sets it for every part",
    "method.latent_step.solver.least_noise": "this solver gets the method's noise as it is",
}

# The keys of parts that a default has replaced. One sets what it did wherever its part is still chosen.
_REPLACED = {
    r"method\.(finish|finalists|reduced_size|second_above|retry_below|trail_estimator)"
    r"|method\.proposers\.(roomy|bold|tight|smooth|text|disc|trails)": (
        "method.proposers and method.stages now say how auto finds a kernel"
    ),
    r"method\.decision\.(judge|recheck|help_weights|sharp_weights|least_gain)": "method.judge now does that",
    r"method(\.fallback)?\.size_finder\.(proposer|judge|others|reduced_size|smallest|ratio|margin)": (
        "it belongs to method/size_finder=spectral"
    ),
    r"blur(\.fits\.rotation)?\.loop\.(image_step\.(\w+_weight|noise_exponent|last_penalty|iterations|least_noise)"
    r"|kernel_step\.local\.(texture_exponent|crispness|ridge|iterations|least_\w+|over_background|whitening"
    r"|highest_peak))": "the fit of a rotation now uses the learned steps",
}

# By the released `_target_` of a part that a saved config may name.
TARGETS = {
    "deblur_torch.methods.auto.refinement.Heat": "deblur_torch.methods.auto.refinement.Shortlist",
    "deblur_torch.methods.auto.judging.FittedJudge": "deblur_torch.methods.decision.FittedJudge",
    "deblur_torch.methods.auto.size_search.SizeSearch": "deblur_torch.methods.auto.sizing.SizeFinder",
}


def current_key(key: str) -> str:
    """For a key of the method or the solver, such as `+method.scouts.bold.reach` or `method/scout@…`."""
    parts = re.split(r"([+~./@])", key)
    words = parts[::2]
    if next(filter(None, words), None) in ("method", "nonblind"):
        parts[2::2] = map(current_word, words[:-1], words[1:])
    return "".join(parts)


def current_word(parent: str, word: str) -> str:
    return KEYS.get((parent, word)) or KEYS.get((None, word), word)


def retirement_note(override: str) -> str | None:
    """For a key that sets nothing in any config, with or without its value."""
    place = override.partition("=")[0].lstrip("+~").rpartition("@")[2]
    for retired, reason in RETIRED.items():
        if override == retired or f"{current_key(place)}.".startswith(f"{retired}."):
            return f"{place} has no effect: {reason}"
    return None


def replacement_note(key: str) -> str | None:
    """What to say of a dotted `key` if the chosen parts do not take it."""
    reasons = (reason for pattern, reason in _REPLACED.items() if re.match(rf"({pattern})(\.|$)", key))
    return next((f"{key} has no effect: {reason}" for reason in reasons), None)


def may_be_replaced(key: str) -> bool:
    return replacement_note(key) is not None
