"""The files in which a tomogram's membranes are handed on. They all lie where its labels do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ..core.mesh import Mesh
from ..core.source import Source
from ..core.volume import Triple, Volume
from ..core.wording import listed
from ..errors import InputError
from ..execution.job import ANY_NAME, Output
from ..io.clouds import mesh_suffixes, mesh_writer
from ..io.outputs import Writer
from ..io.settings import product_of, values_in
from ..projects.particles import Particles, join_particles
from .membrane import Membrane, nearest_of, with_surfaces
from .particles import poses_on
from .settings import ParticleSettings
from .table import Row, join_tables, rows_of, write_table

MESH_SUFFIXES = mesh_suffixes()
OUTPUTS = {
    "mesh": Output("the mid-surfaces", MESH_SUFFIXES, "foj3dMembraneMesh"),
    "table": Output("the measurements", (".csv", ANY_NAME), "foj3dMembraneTable", join=join_tables),
    "particles": Output(
        "particles on the membranes", (".star",), "foj3dMembraneParticles", join=join_particles
    ),
}
#: The columns that a STAR file gains.
LABEL, NAME, DISTANCE = "foj3dMembraneLabel", "foj3dMembraneName", "foj3dMembraneDistanceAngst"
#: And what a plain table calls them.
PLAIN_COLUMNS = {LABEL: "nearest_label", NAME: "nearest_name", DISTANCE: "distance_A"}
_IS_MEASURED = "foj3dMembraneIsMeasured"
_FRAME = "x, y and z are in angstroms"


class Coordinates(NamedTuple):
    """Where labels lie. Lengths are (z, y, x) in Å."""

    origin: Triple  # of their first voxel
    centre: Triple  # how far RELION's centre of the tomogram lies from there
    tomogram: str  # its name, as RELION knows it

    @classmethod
    def of(cls, source: Source, origin: Triple, tomogram: str) -> Self:
        """`origin` is that of the source's data, before any binning."""
        size = np.array(source.voxel_size or (1.0, 1.0, 1.0))
        first = (source.factors - 1) / 2 * size
        centre = np.array(source.data.shape[-3:]) / 2 * size - first
        return cls(tuple((origin + first).tolist()), tuple(centre.tolist()), tomogram)

    @classmethod
    def of_volume(cls, volume: Volume, tomogram: str) -> Self:
        """A result of ours that was binned has the centre of the tomogram that it came from."""
        size = np.array(volume.voxel_size or (1.0, 1.0, 1.0))
        is_binnable = product_of(volume.notes) not in ("", "reconstructed")
        binning = int(values_in(volume.notes).get("binning", 1)) if is_binnable else 1
        centre = (np.array(volume.data.shape[-3:]) - 1 + 1 / binning) / 2 * size
        return cls(volume.origin, tuple(centre.tolist()), tomogram)


@dataclass(frozen=True)
class MembraneSet:
    membranes: Sequence[Membrane]
    coordinates: Coordinates
    notes: Sequence[str]

    def writers(self, particles: ParticleSettings) -> dict[str, Writer]:
        """For each of `OUTPUTS`."""
        return {
            "mesh": self.write_mesh,
            "table": self.write_table,
            "particles": lambda path: self.particles(particles).write(path),
        }

    def rows(self) -> list[Row]:
        return rows_of(self.membranes, self.coordinates.origin, self.coordinates.tomogram)

    def write_table(self, path: Path) -> None:
        write_table(path, self.rows())

    def write_mesh(self, path: Path) -> None:
        """With (x, y, z) in Å. Reversing the axes mirrors, which the corners' order undoes."""
        meshes = {
            m.label: Mesh(
                (m.vertices + self.coordinates.origin)[:, ::-1],
                m.faces[:, ::-1],
                m.at_vertices,
                m.name,
            )
            for m in with_surfaces(self.membranes)
        }
        mesh_writer(path)(path, meshes, [*self.notes, _FRAME])

    def particles(self, settings: ParticleSettings) -> Particles:
        if missing := set(settings.on) - {each.label for each in self.membranes}:
            raise InputError(f"no membrane has the label {listed(map(str, sorted(missing)))}")
        chosen = [m for m in with_surfaces(self.membranes) if m.label in (settings.on or [m.label])]
        side = 1 if settings.side == "outside" else -1
        poses = [poses_on(each, settings.spacing, settings.offset, side) for each in chosen]
        places, directions = (
            np.concatenate([np.empty((0, 3)), *(each[part] for each in poses)]) for part in (0, 1)
        )
        hidden = [
            (m.at_vertices["in_wedge"] | m.at_vertices["inferred"])[each.vertices]
            for m, each in zip(chosen, poses, strict=True)
        ]
        labels = np.repeat([m.label for m in chosen], [len(each.places) for each in poses])
        particles = Particles.pointing(
            places - self.coordinates.centre, directions, self.coordinates.tomogram
        )
        own = self._naming(labels) | {_IS_MEASURED: 1 - np.concatenate([np.empty(0, int), *hidden])}
        return replace(particles, columns=particles.columns | own)

    def distances(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """The columns that picks gain. Their places count from the labels' first voxel."""
        membranes = with_surfaces(self.membranes)
        if not (membranes and len(places)):
            return self._naming(np.zeros(len(places))) | {DISTANCE: np.full(len(places), np.nan)}
        nearest = nearest_of(membranes, places)
        return self._naming(nearest.labels) | {DISTANCE: np.abs(nearest.distances)}

    def _naming(self, labels: np.ndarray) -> dict[str, np.ndarray]:
        names = {each.label: each.name for each in self.membranes}
        columns = {LABEL: labels.astype(int)}
        if any(names.values()):
            columns[NAME] = np.array([names.get(label) or "unnamed" for label in labels], object)
        return columns
