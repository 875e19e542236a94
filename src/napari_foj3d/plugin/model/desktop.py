"""What the controllers need from a toolkit."""

from pathlib import Path
from typing import Protocol

from .runner import Runner


class Desktop(Protocol):
    """The dialogs give None, or False, when the user cancels."""

    def new_runner(self) -> Runner:
        """A runner with a thread of its own."""

    def ask_to_save(self, title: str, suggestion: Path, formats: str) -> Path | None:
        """If the file that the user names exists, they have agreed to replace it."""

    def ask_to_open(self, title: str, folder: Path, formats: str) -> Path | None: ...

    def confirm(self, question: str) -> bool: ...

    def copy(self, text: str) -> None:
        """Put text on the clipboard."""
