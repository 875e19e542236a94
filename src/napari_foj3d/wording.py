"""Small pieces of the sentences that users read."""


def counted(count: int, noun: str) -> str:
    """Such as "1 thread" or "1,200 dead pixels"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
