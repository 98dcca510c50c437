"""Matching a name that a user has typed against the known names."""

from collections.abc import Iterable
from difflib import get_close_matches


def match(kind: str, text: str, names: Iterable[str]) -> str:
    """The name that `text` spells in any letter case, or an error with a suggestion."""
    by_lower = {name.lower(): name for name in names}
    if text.lower() in by_lower:
        return by_lower[text.lower()]
    close = " or ".join(by_lower[name] for name in get_close_matches(text.lower(), by_lower))
    hint = f"did you mean {close}?" if close else f"choose from {', '.join(by_lower.values())}"
    raise ValueError(f"unknown {kind} {text!r}; {hint}")
