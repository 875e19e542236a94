"""Work that yields the share of it that is done, and returns its outcome."""

from collections.abc import Callable, Generator
from typing import TypeVar

Outcome = TypeVar("Outcome")
Stage = Generator[float, None, Outcome]


def within(stage: Stage[Outcome], start: float, share: float) -> Stage[Outcome]:
    """The stage, with its progress counted as a share of a larger one."""
    while True:
        try:
            yield start + share * next(stage)
        except StopIteration as end:
            return end.value


def finish(
    stage: Stage[Outcome], report: Callable[[float], object] = lambda share: None
) -> Outcome:
    while True:
        try:
            report(next(stage))
        except StopIteration as end:
            return end.value
