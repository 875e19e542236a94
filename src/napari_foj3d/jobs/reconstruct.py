"""What a reconstruction's file or layer says about it."""

from ..inverse.api import Reconstruction
from ..io.settings import notes
from ..io.volume import Triple, Volume
from ..pipeline.source import Array


def describe_result(data: Array, job: Reconstruction, pixel_size: Triple | None) -> Volume:
    """A stack's z spacing means nothing: the volume's is that of x."""
    size = pixel_size and (pixel_size[2], *pixel_size[1:])
    return Volume(None, size).derived(
        data, notes("reconstructed", job.recipe.values()), job.series.factors
    )
