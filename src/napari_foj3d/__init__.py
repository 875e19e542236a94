"""Training-free denoising of volumes with the 3D Field of Junctions.

The names in `__all__` are the public interface. Each is imported when it is first used, so that
the command line and napari's plugin discovery start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import DamagedFile as DamagedFile
    from .errors import FojError as FojError
    from .errors import InputError as InputError
    from .inverse.projection import Projector as Projector
    from .inverse.solver import Iterate as Iterate
    from .inverse.solver import solve as solve
    from .io.formats import read_volume as read_volume
    from .io.formats import write_volume as write_volume
    from .io.volume import Volume as Volume
    from .jobs.reconstruct import reconstruct as reconstruct
    from .junctions.params import Params as Params
    from .membranes.finding import Membranes as Membranes
    from .membranes.finding import find_membranes as find_membranes
    from .membranes.segmentation import Membrane as Membrane
    from .metrics.correlation import fsc as fsc
    from .metrics.curves import Curves as Curves
    from .pipeline.auto import auto_params as auto_params
    from .pipeline.denoising import Result as Result
    from .pipeline.denoising import denoise as denoise
    from .pipeline.inspection import Junction as Junction
    from .pipeline.inspection import junction_at as junction_at
    from .points.cleaning import Cleaned as Cleaned
    from .points.cleaning import denoise_points as denoise_points
    from .simulation.projections import with_photon_noise as with_photon_noise

__version__ = "0.2.0"

#: Each public name's module.
_HOMES = {
    "Params": "junctions.params",
    "denoise": "pipeline.denoising",
    "Result": "pipeline.denoising",
    "auto_params": "pipeline.auto",
    "junction_at": "pipeline.inspection",
    "Junction": "pipeline.inspection",
    "find_membranes": "membranes.finding",
    "Membranes": "membranes.finding",
    "Membrane": "membranes.segmentation",
    "fsc": "metrics.correlation",
    "Curves": "metrics.curves",
    "reconstruct": "jobs.reconstruct",
    "solve": "inverse.solver",
    "Iterate": "inverse.solver",
    "Projector": "inverse.projection",
    "with_photon_noise": "simulation.projections",
    "denoise_points": "points.cleaning",
    "Cleaned": "points.cleaning",
    "read_volume": "io.formats",
    "write_volume": "io.formats",
    "Volume": "io.volume",
    "FojError": "errors",
    "InputError": "errors",
    "DamagedFile": "errors",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
