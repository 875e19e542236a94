"""Cleaning one file of points into another."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import ClassVar

from ..errors import warn
from ..execution.fingerprint import written_at
from ..execution.job import Job, Output
from ..execution.progress import finish
from ..io.clouds import cloud_writer, read_cloud
from ..io.formats import suffixes_that
from ..io.outputs import Writer
from ..io.settings import notes
from .cleaning import new_points, score_points
from .settings import PointSettings


class PointsJob(Job[PointSettings]):
    """A cloud is cut into parts by its points, and not into tiles, so it has none to resume."""

    SETTINGS = PointSettings
    OUTPUTS: ClassVar = {"points": Output("the cleaned cloud", tuple(suffixes_that("write_cloud")))}

    def open(self) -> None:
        self._path = Path(str(self.input))

    def depends_on(self) -> list[object]:
        return [str(self._path.resolve()), written_at(self._path), self.settings.values()]

    def work(self) -> dict[str, Writer]:
        settings = self.settings
        cloud = read_cloud(self._path)
        cleaning = partial(self.report, "Cleaning")
        if settings.method == "paper":
            cloud = cloud.bare(finish(new_points(cloud.points, settings, self.executor), cleaning))
            self.summary.append(f"{len(cloud.points):,} new points")
        else:
            moved_from = settings.threshold if settings.project else None
            steps = score_points(cloud.points, self.executor, settings.sensor, moved_from)
            scored = finish(steps, cleaning)
            keep = scored.kept(settings.threshold)
            if doubt := scored.surprise(keep):
                warn(self.input, doubt)
            cloud = cloud.moved(scored.positions).subset(keep)
            self.summary.append(scored.summary(keep))
        cloud = replace(cloud, notes=notes("points", settings.record()))
        return {"points": lambda path: cloud_writer(path)(path, cloud)}
