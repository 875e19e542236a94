"""What a file of angles or of alignments says about each image, and whether that can be right."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..core.boxes import Shape
from ..core.wording import listed
from ..errors import InputError

#: An image may be magnified by no more than this, in area.
_MOST_MAGNIFICATION = 2.5


@dataclass(frozen=True, eq=False)
class TiltList:
    """Each array has a row for each image, in the file's own order."""

    name: str
    angles: np.ndarray | None = None  # in degrees
    #: (image, 2, 3), as in IMOD: aligned (x, y) = A (raw (x, y)) + shift, from the image's centre.
    transforms: np.ndarray | None = None
    is_used: np.ndarray | None = None
    turns: np.ndarray | None = None  # any numbers that rise with the order of acquisition
    are_shifts_in_angstroms: bool = False
    image_size: tuple[int, int] | None = None  # the (y, x) that the shifts were measured in
    remarks: tuple[str, ...] = ()  # on the alignment, for the user

    @classmethod
    def of_imod_rows(cls, name: str, rows: np.ndarray) -> Self:
        """Each row is A11 A12 A21 A22 DX DY, as `newstack` applies them."""
        return cls(name, transforms=np.take(rows, [[0, 1, 4], [2, 3, 5]], axis=1))

    def __len__(self) -> int:
        return len(next(rows for rows in (self.angles, self.transforms) if rows is not None))

    @property
    def used(self) -> np.ndarray:
        return np.ones(len(self), bool) if self.is_used is None else self.is_used

    def rows(self, index: np.ndarray) -> Self:
        arrays = {name: rows for name, rows in vars(self).items() if isinstance(rows, np.ndarray)}
        return replace(self, **{name: rows[index] for name, rows in arrays.items()})

    def for_images(self, count: int, kind: str) -> Self:
        """The rows of a stack, which may have been written without the unused images."""
        if len(self) == count:
            return self
        if self.used.sum() == count:
            return self.rows(self.used)
        place = f" in {self.name}" if self.name else ""
        raise InputError(f"there are {len(self)} {kind} for {count} projections{place}")

    def in_pixels(self, size: Shape, pixel_size: float | None) -> Self:
        """With the shifts in the pixels of images of this size (y, x)."""
        assert self.transforms is not None
        transforms = self.transforms.copy()
        if self.are_shifts_in_angstroms:
            if pixel_size is None:
                raise InputError(f"{self.name} has its shifts in Å: give the stack's pixel size")
            transforms[..., 2] /= pixel_size
        elif self.image_size is not None:
            by_y, by_x = np.divide(size, self.image_size)
            if abs(by_x / by_y - 1) > 0.02:
                raise InputError(
                    "{} is for images of {} × {} pixels (y, x), and these are {} × {}".format(
                        self.name, *self.image_size, *size
                    )
                )
            transforms[..., 2] *= by_x
        _check_transforms(transforms[self.used], size, self.name)
        return replace(self, transforms=transforms, are_shifts_in_angstroms=False, image_size=None)


@dataclass(frozen=True, eq=False)
class TiltGeometry:
    """All that is known of one stack's geometry, before the images themselves are looked at."""

    angles: TiltList
    alignment: TiltList | None = None
    #: Lists of angles that may be in the stack's own order, such as those in its header.
    hints: list[np.ndarray] = field(default_factory=list)
    is_inverted: bool = False  # whether the angles change their sign, once they are matched

    def for_stack(self, shape: Shape, pixel_size: float | None) -> Self:
        """Checked, with a row for each image. Those of the angles and the alignment go together."""
        count = shape[0]
        angles = self.angles
        alignment = self.alignment
        if alignment is not None:
            if len(angles) > count:
                angles = _with_images_used_by(alignment, angles)
            alignment = alignment.for_images(count, "alignments").in_pixels(shape[1:], pixel_size)
            angles = _with_unused_rows(angles, alignment)
        angles = angles.for_images(count, "angles")
        assert angles.angles is not None
        _check_angles(angles.angles)
        if alignment is not None and alignment.angles is not None:
            is_in_step = abs(np.corrcoef(angles.angles, alignment.angles)[0, 1]) > 0.999
            if not is_in_step:
                alignment = alignment.rows(same_ranks(alignment.angles, angles.angles))
        hints = [hint for hint in self.hints if len(hint) == count]
        return replace(self, angles=angles, alignment=alignment, hints=hints)

    def digest(self) -> str:
        """Changes with any number that decides the geometry."""
        listings = filter(None, [self.angles, self.alignment])
        arrays = [a for each in listings for a in vars(each).values() if isinstance(a, np.ndarray)]
        numbers = [array.tobytes() for array in (*arrays, *self.hints)]
        return hashlib.sha256(b"".join([*numbers, bytes([self.is_inverted])])).hexdigest()


def same_ranks(values: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The index that puts `values` in the order in which `model` rises and falls."""
    return np.argsort(values, kind="stable")[np.argsort(np.argsort(model, kind="stable"))]


def turning_upright(axis_angles: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The transforms of images whose tilt axes are turned by these degrees, from x toward y.

    `centres` are the places (x, y) of the specimen's centre, from the image's centre.
    """
    cos, sin = np.cos(np.radians(axis_angles)), np.sin(np.radians(axis_angles))
    rotations = np.moveaxis(np.array([[cos, sin], [-sin, cos]]), 2, 0)
    return np.concatenate([rotations, -rotations @ centres[..., None]], axis=2)


def named_images(indices: Iterable[int]) -> str:
    """Such as "images 1, 2 and 41", counted from 1."""
    numbers = [index + 1 for index in sorted(indices)]
    return f"{'images' if len(numbers) > 1 else 'image'} {listed(numbers)}"


def _with_images_used_by(alignment: TiltList, angles: TiltList) -> TiltList:
    """A list of all the angles does not say which images a stack was written without."""
    if alignment.angles is None or angles.angles is None or len(angles) != len(alignment):
        return angles
    return replace(angles, is_used=alignment.used[same_ranks(alignment.angles, angles.angles)])


def _with_unused_rows(angles: TiltList, alignment: TiltList) -> TiltList:
    """AreTomo and Warp write lists of angles without the images that they left out."""
    if alignment.angles is None or not len(angles) == alignment.used.sum() < len(alignment):
        return angles
    complete = alignment.angles.copy()
    complete[alignment.used] = angles.angles
    return TiltList(angles.name, complete)


def _check_angles(angles: np.ndarray) -> None:
    if angles.ndim != 1 or not np.isfinite(angles).all():
        raise InputError("the angles must be a list of finite numbers")
    low, high = angles.min(), angles.max()
    if len(angles) > 1 and low == high:
        raise InputError(f"all the angles are {low:g}°")
    if len(angles) > 8 and high - low <= 2 * np.pi + 0.01:
        raise InputError(f"the angles run from {low:g} to {high:g}: give degrees, not radians")
    if low < -720 and high > 720:
        raise InputError(f"the angles run from {low:g} to {high:g}, so they are not degrees")


def _check_transforms(transforms: np.ndarray, size: Shape, name: str) -> None:
    if not np.isfinite(transforms).all():
        raise InputError(f"{name} holds a value that is not a number")
    areas = np.abs(np.linalg.det(transforms[..., :2]))
    if not ((areas > 1 / _MOST_MAGNIFICATION) & (areas < _MOST_MAGNIFICATION)).all():
        raise InputError(f"{name} would shrink or magnify an image far more than an alignment does")
    shifts = np.hypot(*transforms[..., 2].T)
    if len(shifts) and np.median(shifts) > max(size) / 2:
        raise InputError(
            f"{name} moves the images by about {np.median(shifts):.0f} pixels, out of the picture: "
            "it may be for another binning or pixel size"
        )
