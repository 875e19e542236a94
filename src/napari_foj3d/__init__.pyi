from .core.volume import Volume as Volume
from .denoising.auto import auto_params as auto_params
from .denoising.denoise import Result as Result
from .denoising.denoise import denoise as denoise
from .denoising.inspection import Junction as Junction
from .denoising.inspection import junction_at as junction_at
from .errors import DamagedFile as DamagedFile
from .errors import FojError as FojError
from .errors import InputError as InputError
from .io.volumes import read_volume as read_volume
from .io.volumes import write_volume as write_volume
from .junctions.params import Params as Params
from .masking.job import SpecimenMask as SpecimenMask
from .masking.job import find_specimen as find_specimen
from .membranes.find import Membranes as Membranes
from .membranes.find import find_membranes as find_membranes
from .membranes.segmentation import Membrane as Membrane
from .points.cleaning import Cleaned as Cleaned
from .points.cleaning import denoise_points as denoise_points
from .reconstruction.job import reconstruct as reconstruct
from .reconstruction.projection import Projector as Projector
from .reconstruction.solver import Iterate as Iterate
from .reconstruction.solver import solve as solve
from .resolution.correlation import fsc as fsc
from .resolution.curves import Curves as Curves
from .simulation.projections import with_photon_noise as with_photon_noise

__version__: str
