"""Small pieces of the sentences that users read."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """Such as "1 thread" or "1,200 dead pixels"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"


def sentence(text: str) -> str:
    """With a capital and a full stop. A file's name at the start keeps its case."""
    first_word = text.partition(" ")[0]
    text = text[:1].upper() + text[1:] if first_word.isalpha() else text
    return text if not text or text.endswith((".", "…", "?")) else f"{text}."


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def listed(words: Iterable[object], last_joint: str = "and") -> str:
    """Such as "1, 2 and 41"."""
    *others, last = map(str, words)
    return f"{', '.join(others)} {last_joint} {last}" if others else last
