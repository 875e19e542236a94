"""The controllers of the Denoise widget, put together."""

from .compare import CompareController
from .inspection import InspectController
from .preview import PreviewController
from .run import RunController
from .settings import SettingsController
from .subject import Subject
from .sweep import SweepController
from .workbench import Workbench


class Denoiser:
    """None of them knows another: they meet in the session's state and in the `Subject`."""

    def __init__(self, bench: Workbench) -> None:
        self.subject = Subject(bench)
        self.settings = SettingsController(bench, self.subject)
        self.preview = PreviewController(bench, self.subject)
        self.compare = CompareController(bench, self.subject)
        self.runs = RunController(bench, self.subject)
        self.sweep = SweepController(bench, self.subject)
        self.inspector = InspectController(bench, self.subject)
