"""A saved config, or a user's own YAML, from the keys of a release to today's."""

from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from .aliases import TARGETS, current_word, replacement_note, retirement_note
from .loading import SHARED_KEYS, compose, merge
from .signatures import settings_of

Part = dict[str, Any]

_AUTO = "deblur_torch.methods.auto.method.Auto"
_HIGHLIGHTS = "deblur_torch.nonblind.highlights.Highlights"
_OLD_AUTO = "this config of method=auto is of an older release: its proposers and stages are now today's"
_KEPT_DECISION = ("doubt_below", "spare_sharp")


def upgraded(node: DictConfig) -> tuple[DictConfig, list[str]]:
    """`node` itself if it needs no change, and notes on what no longer has an effect."""
    given = cast(Part, OmegaConf.to_container(node))
    part, notes = _renamed(given, ""), list[str]()
    if part.get("_target_") == _AUTO and "stages" not in part:
        part, notes = _today_s_auto(part), [_OLD_AUTO]
    if _is_part(part.get("highlights")) and part["highlights"]["_target_"] == _HIGHLIGHTS:
        part, notes = part | {"highlights": None}, [retirement_note("nonblind.highlights") or ""]
    part = _without_replaced(part, "blur" if {"fits", "loop"} & part.keys() else "method", notes)
    if part == given:
        return node, notes
    return OmegaConf.create(part, node._get_parent(), flags={"allow_objects": True}), notes  # type: ignore[arg-type]


def _renamed(part: Any, parent: str) -> Any:
    if not isinstance(part, dict):
        return part
    result: Part = {}
    for key in sorted(part, key=lambda key: _name_today(part, parent, key) != key):  # the user's come last
        merge(result, {_name_today(part, parent, key): part[key]})
    if isinstance(target := result.get("_target_"), str):
        result["_target_"] = TARGETS.get(target, target)
    return {key: _renamed(value, key) for key, value in result.items()}


def _name_today(part: Part, parent: str, key: str) -> str:
    target = str(part.get("_target_"))
    if not target.startswith("deblur_torch."):
        return key  # a user's own part keeps its words
    return current_word("nonblind" if target.startswith("deblur_torch.nonblind.") else parent, key)


def _today_s_auto(old: Part) -> Part:
    today = cast(Part, OmegaConf.to_container(compose("method", "auto"), resolve=True))
    today |= {key: old[key] for key in (*SHARED_KEYS, "example") if key in old}
    today["decision"] |= {
        key: value for key, value in (old.get("decision") or {}).items() if key in _KEPT_DECISION
    }
    if network := (old.get("judge") or {}).get("network"):
        today["judge"]["network"] = network
    return today


def _without_replaced(part: Part, path: str, notes: list[str]) -> Part:
    """Less the released keys that the part's class does not take, and those of a part that is not there."""
    kept, target = {}, part.get("_target_")
    if target is not None and not str(target).startswith("deblur_torch."):
        return part
    for key, value in part.items():
        note = None if key == "_target_" else replacement_note(f"{path}.{key}")
        if note and not (_is_part(value) if target is None else key in (settings_of(target) or [key])):
            notes.append(note)
        elif isinstance(value, dict) and value:
            kept[key] = _without_replaced(value, f"{path}.{key}", notes) or None
        else:
            kept[key] = value
    return kept


def _is_part(value: object) -> bool:
    return isinstance(value, dict) and "_target_" in value
