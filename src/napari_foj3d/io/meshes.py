"""Membranes' mid-surfaces as PLY and OBJ, with (x, y, z) in Å and a normal at each vertex."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..membranes.mesh import Mesh
from ..membranes.segmentation import Membrane
from .volume import Triple

SUFFIXES = (".ply", ".obj")
_FRAME = "x, y and z are in angstroms"


def check_output_format(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: unknown format for a mesh; the choices are .ply and .obj")


def write(path: Path, membranes: Sequence[Membrane], origin: Triple, notes: Sequence[str]) -> None:
    """`origin` is where the tomogram's first voxel lies, as (z, y, x)."""
    meshes = {  # reversing the axes is a reflection, which the order of the corners undoes
        each.label: Mesh((each.vertices + origin)[:, ::-1], each.faces[:, ::-1])
        for each in membranes
    }
    writer = _write_ply if path.suffix.lower() == ".ply" else _write_obj
    writer(path, meshes, [*notes, _FRAME])


def _write_ply(path: Path, meshes: dict[int, Mesh], notes: list[str]) -> None:
    """One mesh, in which each vertex has its membrane's label."""
    mesh = Mesh.joined(list(meshes.values()))
    vertices = np.empty(
        len(mesh.vertices), [("place", "<f4", 3), ("normal", "<f4", 3), ("label", "<i4")]
    )
    vertices["place"] = mesh.vertices
    vertices["normal"] = mesh.normals
    vertices["label"] = np.repeat(list(meshes), [len(each.vertices) for each in meshes.values()])
    faces = np.empty(len(mesh.faces), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"] = 3
    faces["corners"] = mesh.faces
    header = [
        "ply",
        "format binary_little_endian 1.0",
        *(f"comment {note}" for note in notes),
        f"element vertex {len(vertices)}",
        *(f"property float {name}" for name in ("x", "y", "z", "nx", "ny", "nz")),
        "property int label",
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    path.write_bytes("\n".join(header).encode() + vertices.tobytes() + faces.tobytes())


def _write_obj(path: Path, meshes: dict[int, Mesh], notes: list[str]) -> None:
    """An object for each membrane. ChimeraX takes no colours on a vertex's line."""
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"# {note}\n" for note in notes)
        first = 1
        for label, mesh in meshes.items():
            file.write(f"o membrane_{label}\n")
            np.savetxt(file, mesh.vertices, "v %.2f %.2f %.2f")
            np.savetxt(file, mesh.normals, "vn %.4f %.4f %.4f")
            np.savetxt(file, np.repeat(mesh.faces + first, 2, axis=1), "f" + " %d//%d" * 3)
            first += len(mesh.vertices)
