"""Reconstructing a volume: from arrays or files to an array, or from files to a file."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from ..inverse.problem import Problem
from ..inverse.recipe import Recipe, parse_views
from ..inverse.reconstruction import run
from ..inverse.solver import PRIOR
from ..io.formats import read_volume
from ..io.places import Place, place_of
from ..io.settings import notes
from ..io.volume import Triple, Volume
from ..junctions.params import Params
from ..pipeline.run import Compute
from ..pipeline.source import Array, as_array, three_sizes
from ..pipeline.tiles import parse_memory
from . import Report
from .identity import Identity
from .scratch import Scratch, publish
from .tilt_files import Given, TiltFiles


def reconstruct(
    projections: Array | str | PathLike[str],
    angles: Given = None,
    *,
    alignment: Given = None,
    tilt_axis: float | str | None = None,
    invert_angles: bool = False,
    exclude: Sequence[int] | str = (),
    skip: Sequence[str] | str = (),
    voxel_size: float | None = None,
    method: Literal["auto", "foj", "cell", "tv", "cgls", "fbp"] = "auto",
    thickness: int | None = None,
    source_distance: float | None = None,
    binning: int = 1,
    iterations: int | None = None,
    strength: float = 1.0,
    detail: float = 1.0,
    nonnegative: bool = False,
    subtract_background: bool = True,
    params: Params | None = None,
    device: str = "auto",
    backend: str = "auto",
    max_memory: int | str | None = None,
) -> np.ndarray:
    """Reconstruct a volume from a tilt series or a CT scan.

    A tilt series is prepared first. Views that are left out, and angles that are put in another
    order, come with a warning; the rest of what was done goes to the logger "napari_foj3d".

    Parameters
    ----------
    projections
        An array (view, y, x), or the stack's file.
    angles
        Degrees in the hand that `Projector` states, or a .tlt, .rawtlt, .csv, .mdoc, .aln or Warp
        .xml file. By default they come from the alignment, from beside the stack's file, or from
        its header.
    alignment
        An .xf, .aln or Warp .xml file, the rows of an .xf file, or "none". If neither it nor the
        angles are given, one beside the stack's file is applied.
    tilt_axis
        For a stack that needs only turning: "x", or the axis's angle from y in degrees.
    invert_angles
        Change the sign of the angles, which mirrors the volume in z.
    exclude
        Views to leave out, counted from 1: numbers, or text such as "1-3,41".
    skip
        Steps of the preparation to leave out: "hot-pixels", "borders", "order", "dark-views",
        "grid-bars", "dose", "gradients", "beads", "outside", "one-sign", or "all".
    voxel_size
        Of the views before binning, in Å, instead of that in the stack's file.
    method
        The junction prior, back-projection followed by the cell preset, total variation, least
        squares, or filtered back-projection. "auto" takes "cell" for a noisy tilt series whose
        voxel size suits that, unless the prior has been tuned, and "foj" for all else.
    thickness, source_distance
        In pixels before binning. The volume is as thick as it is wide by default, and the beam
        is parallel unless the source has a distance from the axis.
    binning
        Squares of this many pixels a side are averaged first.
    iterations
        By default 8 for least squares, 10 to 20 for the prior on a tilt series, and otherwise 40.
    strength
        Scales the weight of the prior, which is chosen from the noise in the projections.
    detail
        For the junction prior on a tilt series: from 0, for the junctions alone, to 2. It scales
        the fine texture that is added to them.
    nonnegative
        For line integrals in which the specimen is bright. These count as a CT scan.
    subtract_background
        Turn it off for true line integrals. That turns off the preparation of the views too.
    params
        The settings of the prior's junctions.
    device, backend
        Where the work is done, as for `denoise`.
    max_memory
        The working memory beside the input and the result, as for `denoise`.

    Returns
    -------
    numpy.ndarray
        The float32 volume (z, y, x), in the views' polarity.

    Raises
    ------
    InputError
        If the views, their angles, their alignment or an argument cannot be used.

    References
    ----------
    N. Moeini, N. Kim, J. Romberg and S. Fridovich-Keil, "3D Field of Junctions: A Noise-Robust,
    Training-Free Structural Prior for Volumetric Inverse Problems", arXiv:2603.02149 (2026).

    Examples
    --------
    >>> import numpy as np
    >>> from napari_foj3d import Projector, reconstruct
    >>> cube = np.pad(np.ones((8, 8, 8)), 8)
    >>> angles = np.arange(-60, 61, 6)
    >>> volume = reconstruct(Projector(angles, cube.shape).forward(cube), angles, method="fbp")
    >>> print(np.corrcoef(volume.ravel(), cube.ravel())[0, 1] > 0.7)
    True
    """
    recipe = Recipe(
        method=method,
        thickness=thickness,
        source_distance=source_distance,
        binning=binning,
        iterations=iterations,
        strength=strength,
        detail=detail,
        nonnegative=nonnegative,
        subtract_background=subtract_background,
        params=params or PRIOR,
        exclude=parse_views(exclude) if isinstance(exclude, str) else tuple(np.ravel(exclude)),
        skip=(skip,) if isinstance(skip, str) else tuple(skip),
    )
    compute = Compute(device, backend, parse_memory(max_memory))
    place = place_of(projections) if isinstance(projections, str | PathLike) else None
    stack = read_volume(place) if place else Volume(as_array(projections))
    if voxel_size is not None:
        stack = stack.with_voxel_size(three_sizes(voxel_size))
    views = TiltFiles(stack, place).read(angles, alignment, tilt_axis, invert_angles)
    problem = Problem(views, recipe, compute)
    for line in problem.account.lines:
        logging.getLogger("napari_foj3d").info(line)
    volume = np.zeros(problem.shape, np.float32)
    deque(run(problem, volume), maxlen=0)
    return volume


def describe_result(data: Array, problem: Problem, voxel_size: Triple | None) -> Volume:
    """What a reconstruction's file or layer says about it. The stack's z spacing means nothing."""
    size = voxel_size and (voxel_size[2], *voxel_size[1:])
    record = notes("reconstructed", problem.recipe.values())
    return Volume(None, size).derived(data, record, problem.factors)


def reconstruct_to(
    output: Path, problem: Problem, stack: Volume, place: Place, report: Report
) -> bool:
    """Write the volume, and say whether that resumed an interrupted run."""
    key = Identity((place,), stack).key
    key += [problem.recipe.values(), problem.pixel_size, problem.geometry_digest]
    with Scratch(output, problem.shape, key) as draft:
        resumes = bool(draft.done)
        for step in run(problem, draft.array, list(draft.done)):
            if step.finished:
                draft.record(step.finished)
            stage = f"iteration {step.iteration}, misfit {step.misfit:.3f}"
            report("Reconstructing" if math.isnan(step.misfit) else stage, step.done)
        report("Writing", 1)
        publish([(draft, describe_result(draft.array, problem, stack.voxel_size))])
    return resumes
