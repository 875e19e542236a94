"""A user's mask of the specimen, which may be binned otherwise than its tomogram."""

import hashlib
from functools import cached_property

import numpy as np

from ..errors import InputError
from .arrays import Array
from .boxes import Box, Shape, box_between
from .mapped import in_memory
from .volume import Volume

#: Programs round a binned size each in their own way, by up to this many voxels.
_SLACK = 1.5
#: The first look at a mask takes about this many of its voxels.
_GLANCE = 1_000_000


class Mask:
    """True where the specimen is usable: at any label but 0, or from a half on in a soft mask."""

    def __init__(self, data: Array, shape: Shape) -> None:
        """`shape` is the tomogram's (z, y, x). Raises `InputError` if the mask cannot be its."""
        self._data = Volume.of(data).data
        own = tuple(self._data.shape)
        if len(own) not in (2, 3) or (ratios := _ratios((1, *own)[-3:], shape)) is None:
            raise InputError(
                f"the mask, of shape {own}, fits the tomogram, of shape {shape}, at no binning"
            )
        self._shape = (1, *own)[-3:]
        self._ratios = ratios
        #: (N, 3) some usable voxels of the tomogram, from all over.
        self.places = self._some_places()

    def over(self, box: Box, steps: np.ndarray | float = 1.0) -> np.ndarray:
        """Over a box of a grid whose voxels are `steps` of the tomogram's long."""
        scales = steps / self._ratios
        indices = [
            np.minimum(((np.arange(side.start, side.stop) + 0.5) * scale).astype(int), length - 1)
            for side, scale, length in zip(box, scales, self._shape, strict=True)
        ]
        first, last = ([each[end] for each in indices] for end in (0, -1))
        _, rows, columns = box_between(first, np.add(last, 1))
        picks = np.ix_(indices[1] - first[1], indices[2] - first[2])
        chosen = np.empty([len(each) for each in indices], bool)
        for start in range(0, len(chosen), 16):
            depths = indices[0][start : start + 16]
            part = self._read((slice(depths[0], depths[-1] + 1), rows, columns))
            chosen[start : start + 16] = _is_usable(part[depths - depths[0]][:, *picks])
        return chosen

    def _some_places(self) -> np.ndarray:
        widest = int(np.cbrt(np.prod(self._shape, dtype=float) / _GLANCE)) + 1
        for step in dict.fromkeys((widest, 1)):
            found = []
            for z in range(0, self._shape[0], step):
                section = self._read((slice(z, z + 1), *(slice(0, None, step),) * 2))
                if section.dtype.kind == "f" and (section < -0.01).any():
                    raise InputError("the mask has negative values: is it a tomogram?")
                found.append(np.argwhere(_is_usable(section)) * step + (z, 0, 0))
            if len(places := np.concatenate(found)):
                return (places + 0.5) * self._ratios
        raise InputError("the mask is empty; it must be 1 where the specimen is")

    @cached_property
    def digest(self) -> str:
        """The same for any two masks that choose the same voxels."""
        digest = hashlib.sha1(repr(self._shape).encode(), usedforsecurity=False)
        for z in range(0, self._shape[0], 8):
            part = self._read((slice(z, z + 8), slice(None), slice(None)))
            digest.update(np.packbits(_is_usable(part)).data)
        return digest.hexdigest()[:16]

    def _read(self, box: Box) -> np.ndarray:
        part = in_memory(np.asarray(self._data[box[-len(self._data.shape) :]]))
        return part if part.ndim == 3 else part[None]


def _is_usable(values: np.ndarray) -> np.ndarray:
    return values >= 0.5 if values.dtype.kind == "f" else values != 0


def _ratios(mask: Shape, tomogram: Shape) -> np.ndarray | None:
    """How many of the tomogram's voxels make one of the mask's; None if no number does.

    It is the same number along every axis, but for z, which may have been left unbinned.
    """
    own, wanted = np.array(mask), np.array(tomogram)
    rough = wanted[own.argmax()] / own.max()
    whole_number = round(rough) if rough >= 1 else 1 / round(1 / rough)
    for ratio in whole_number, rough:
        for ratios in np.full(3, ratio, float), np.array([1, ratio, ratio]):
            slack = _SLACK / min(ratio, 1) * (ratio != 1) + 1e-9
            if (np.abs(wanted / ratios - own) <= np.minimum(slack, own / 2)).all():
                return ratios if ratio == whole_number else wanted / own
    return None
