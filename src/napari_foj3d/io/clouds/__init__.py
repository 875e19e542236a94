"""Point clouds: one module for each family of formats, which reads a file piece by piece."""

from pathlib import Path
from types import ModuleType

from ...errors import InputError, errors_naming
from ..outputs import whole_or_nothing
from . import kitti, las, obj, ply, table
from .cloud import Cloud

_MODULES = ply, obj, las, kitti, table
_FORMATS = {suffix: module for module in _MODULES for suffix in module.SUFFIXES}
SUFFIXES = tuple(_FORMATS)


def cloud_format(path: Path) -> ModuleType:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: unknown point format; the choices are {' '.join(SUFFIXES)}")
    return _FORMATS[path.suffix.lower()]


def read_cloud(path: Path) -> Cloud:
    path.stat()
    module = cloud_format(path)
    with errors_naming(path):
        cloud = Cloud.joined(module.read(path))
        if not len(cloud.points):
            raise InputError("it holds no points")
        return cloud


def write_cloud(path: Path, cloud: Cloud) -> None:
    with whole_or_nothing(path) as draft:
        cloud_format(path).write(draft, cloud)
