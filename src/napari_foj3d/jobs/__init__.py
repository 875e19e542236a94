"""Runs from file to file: streamed through a scratch array on disk, and resumable."""

from collections.abc import Callable

#: Called with what is going on, and how much of it is done, in 0..1.
Report = Callable[[str, float], None]
