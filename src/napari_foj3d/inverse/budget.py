"""How deep a box, and what margins around it, the memory budget allows."""

from dataclasses import replace

from ..errors import InputError
from ..junctions.model import Shape
from ..pipeline.tiles import format_bytes
from .account import Account
from .methods.descent import halo_of
from .methods.method import BYTES_A_PIXEL, BYTES_A_VOXEL, row_bytes
from .methods.wedge_prior import prior_row_bytes
from .recipe import Recipe
from .wedge.model import Model

#: The share of the memory budget that a slab may take, and the fewest rows that it finishes.
SLAB_SHARE = 0.75
THINNEST_SLAB = 8


def affordable_depth(
    depth: int, views: Shape, recipe: Recipe, memory: int, account: Account
) -> int:
    """A thickness that was asked for is kept or refused; the default one may shrink.

    `views` is the shape of the views once they are aligned and binned.
    """
    count, height, width = views
    halo = halo_of(replace(recipe, method="foj") if recipe.method == "auto" else recipe)
    least = height if recipe.source_distance else min(height, 2 * halo + THINNEST_SLAB)
    a_column = SLAB_SHARE * memory / (least * width)
    room = int((a_column - BYTES_A_PIXEL * count) / BYTES_A_VOXEL)
    if depth <= room:
        return depth
    needed = format_bytes(least * width * (BYTES_A_VOXEL * depth + BYTES_A_PIXEL * count) / 0.7)
    if recipe.thickness or room < width / 4:
        raise InputError(f"this needs a memory budget of {needed}: raise it, bin, or go thinner")
    account.caution(f"making the volume {room} voxels thick; {width} would need {needed}")
    return room


def affordable_margins(
    model: Model, box: Model, factor: int, height: int, recipe: Recipe, memory: int
) -> Model:
    """`model` is `factor` times as coarse as `box`. Its margins are halved until a slab fits."""
    is_prior = recipe.method == "foj"
    rows = min(height, (2 * halo_of(recipe) + THINNEST_SLAB) * factor**is_prior)

    def fits(model: Model) -> bool:
        fine = row_bytes(on_grid_of(box, model, factor))
        needed = rows * (prior_row_bytes(model, box, factor) if is_prior else fine)
        return needed <= SLAB_SHARE * memory

    while not fits(model) and (model.z_margin or model.x_margin):
        model = replace(model, z_margin=model.z_margin // 2, x_margin=model.x_margin // 2)
    return model


def on_grid_of(box: Model, model: Model, factor: int) -> Model:
    """The box, with the margins of a model that is `factor` times as coarse."""
    return replace(box, z_margin=factor * model.z_margin, x_margin=factor * model.x_margin)
