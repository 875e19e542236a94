"""Connections to signals that end together, so that a closed widget hears nothing more."""

from collections.abc import Callable
from typing import Protocol


class Emitter(Protocol):
    """A signal of psygnal's, or an event of napari's."""

    @property
    def connect(self) -> Callable[..., object]: ...

    @property
    def disconnect(self) -> Callable[..., object]: ...


class Subscriptions:
    def __init__(self) -> None:
        self._connected: list[tuple[Emitter, Callable[..., None]]] = []

    def listen(self, action: Callable[[], object], *emitters: Emitter) -> None:
        """Call `action`, without arguments, whenever one of the emitters emits."""

        def relay(*_: object) -> None:
            action()

        for emitter in emitters:
            emitter.connect(relay)
            self._connected.append((emitter, relay))

    def end(self) -> None:
        while self._connected:
            emitter, relay = self._connected.pop()
            emitter.disconnect(relay)
