"""What a reconstruction tells its user about the choices that it made."""

import warnings
from dataclasses import dataclass, field


@dataclass
class Account:
    lines: list[str] = field(default_factory=list)  # whole sentences
    cautions: list[str] = field(default_factory=list)

    def say(self, *lines: str) -> None:
        self.lines += filter(None, lines)

    def caution(self, text: str) -> None:
        """For what the user may not expect. It is a Python warning too."""
        self.cautions.append(text)
        warnings.warn(text, stacklevel=2)
