"""Every way in which the paper's method and ours differ. docs/method.md gives the reasons.

No other module asks which of the two it is running: it asks for one of these traits.
"""

import math
from typing import NamedTuple

from .params import Params


class Variant(NamedTuple):
    #: The search goes over a grid of angles, one plane at a time. Otherwise it is matching pursuit.
    searches_angles: bool
    #: The three planes pass through one vertex. Otherwise each has an offset of its own.
    shares_vertex: bool
    #: Sectors beyond the M regions are zero. Otherwise they share one fitted value.
    zeroes_spare_sectors: bool
    #: The data term is Σ u (V - c)², solved by weighted means. Otherwise it is (V - Σ u c)².
    weighs_by_region: bool
    #: The boundary is the nearest plane's profile. Otherwise each plane counts by its step.
    draws_nearest_plane: bool
    #: A patch whose search explains too little to survive the shrinkage is not refined.
    skips_faint_patches: bool
    #: The voxels that are added to each region's size, so that an empty region has a value.
    ridge: float
    #: Adam's steps are this long, in half patch widths, plus a part that dies away: that begins
    #: at `first_step` voxels, and shrinks by `step_ratio` each time.
    steady_step: float
    first_step: float
    step_ratio: float
    #: The width of the Gaussian window under which patches are averaged, in half patch widths.
    window_sigma: float
    #: In that average, a patch weighs less by this power of its misfit.
    misfit_power: float
    #: About how much longer a patch takes than under `TUNED`.
    relative_cost: int


PAPER = Variant(
    searches_angles=True,
    shares_vertex=True,
    zeroes_spare_sectors=True,
    weighs_by_region=True,
    draws_nearest_plane=True,
    skips_faint_patches=False,
    ridge=0.01,
    steady_step=0.02,
    first_step=0.0,
    step_ratio=1.0,
    window_sigma=math.inf,
    misfit_power=0.0,
    relative_cost=8,
)

#: benchmarks/fit_field.py fits the steps, the window and the power again.
TUNED = Variant(
    searches_angles=False,
    shares_vertex=False,
    zeroes_spare_sectors=False,
    weighs_by_region=False,
    draws_nearest_plane=False,
    skips_faint_patches=True,
    ridge=0.5,
    steady_step=0.0,
    first_step=0.8,
    step_ratio=0.85,
    window_sigma=0.7,
    misfit_power=5.0,
    relative_cost=1,
)


def variant_of(params: Params) -> Variant:
    """The `cell` method runs a tuned field."""
    return PAPER if params.method == "paper" else TUNED
