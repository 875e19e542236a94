"""Preparing a tilt series: from the recorded stack to aligned images with an even background."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage, sparse

from ...core.arrays import Array
from ...core.boxes import Shape
from ...core.mapped import in_memory, release_pages, temporary_array
from ...core.wording import counted
from ...errors import InputError, warn
from ...execution.executor import Executor
from ...projects.tilt_list import TiltGeometry, named_images
from . import images as background
from .fiducials import FiducialFinder
from .flaws import Exposure, filled_border, replace_outliers
from .images import aligned, aligned_shape, binned, measured_mean, smooth_part, unbinned
from .order import matching_rows, matching_transforms


@dataclass
class Remarks:
    lines: list[str] = field(default_factory=list)  # whole sentences
    cautions: list[str] = field(default_factory=list)

    def say(self, *lines: str) -> None:
        self.lines += filter(None, lines)

    def caution(self, text: str) -> None:
        """For what the user may not expect. It is a Python warning too."""
        self.cautions.append(text)
        warn(None, text)


#: Working on one image takes about so many bytes for each of its pixels.
_BYTES_A_PIXEL = 40
#: A stack may take this share of the memory budget, and goes to a file if it is larger.
_STACK_SHARE = 0.1

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Preparation:
    steps: set[str]
    subtracts_background: bool
    exclude: tuple[int, ...]  # counted from 1
    binning: int
    pixel_size: float | None  # in Å, after binning
    executor: Executor
    folder: Path | None  # for arrays that are too large for memory
    remarks: Remarks

    def array(self, shape: Shape, dtype: DTypeLike) -> np.ndarray:
        return temporary_array(shape, dtype, int(_STACK_SHARE * self.executor.memory), self.folder)

    def each_image(self, work: Callable[[int], Outcome], shape: Shape) -> list[Outcome]:
        """For a stack of this shape, in as many threads as the memory budget allows."""
        at_once = max(self.executor.memory // (_BYTES_A_PIXEL * shape[1] * shape[2]), 1)
        return self.executor.main_backend().in_threads(work, range(shape[0]), at_once)


_THUMBNAIL_SIDE = 128


class RawSeries:
    """`used` holds the indices of the images that count; `angles` and `transforms` are theirs."""

    def __init__(self, data: Array, tilts: TiltGeometry, preparation: Preparation) -> None:
        binning = preparation.binning
        steps = preparation.steps
        count, *self.raw_shape = data.shape
        self._steps = steps
        self._remarks = preparation.remarks
        shape = [n // binning if n >= binning else n for n in self.raw_shape]
        #: Binned, and not yet aligned. NaN marks what was not measured.
        self.images = preparation.array((count, *shape), np.float32)
        self._thumbnails = self._read(data, preparation)
        assert tilts.angles.angles is not None
        self.exposure = Exposure.of(self._thumbnails, tilts.angles.angles, data.dtype)
        self._is_open = ~np.isnan(self._thumbnails)
        self._bars = self._find_grid_bars()
        angles, transforms, is_listed = self._match(tilts, preparation.exclude)
        self.used = self._choose(angles, is_listed, preparation.exclude)
        self.angles = angles[self.used]
        self.transforms = None if transforms is None else transforms[self.used]
        self.gains = np.ones(len(self.used))
        if "dose" in steps:
            self.gains = self.exposure.gains(self._is_open, self.used)
        if barred := sorted(set(self._bars) & set(self.used)):
            self._remarks.caution(f"a grid bar gets no weight in {named_images(barred)}")

    def image(self, section: int) -> np.ndarray:
        """A copy, without its grid bar."""
        image = np.array(in_memory(self.images[section]))
        if section in self._bars:
            image[unbinned(self._bars[section].astype(np.float32), image.shape) > 0.5] = np.nan
        return image

    def thumbnail(self, section: int) -> np.ndarray:
        return np.where(self._is_open[section], self._thumbnails[section], np.nan)

    def _read(self, data: Array, preparation: Preparation) -> np.ndarray:
        reduction = -(-max(self.images.shape[1:]) // _THUMBNAIL_SIDE)

        def read(section: int) -> tuple[np.ndarray, int, bool]:
            with np.errstate(over="ignore"):
                image = np.array(in_memory(np.asarray(data[section])), np.float32)
            image[~np.isfinite(image)] = np.nan
            border = filled_border(image) if "borders" in self._steps else None
            if border is not None:
                image[border] = np.nan
            outliers = replace_outliers(image) if "hot-pixels" in self._steps else 0
            self.images[section] = image = binned(image, preparation.binning)
            release_pages(self.images[section])
            return binned(image, reduction), outliers, border is not None

        results = preparation.each_image(read, data.shape)
        thumbnails, outliers, borders = zip(*results, strict=True)
        if total := sum(outliers):
            self._remarks.say(f"Replaced {counted(total, 'hot or dead pixel')}.")
        if any(borders):
            self._remarks.say(f"Gave no weight to the filled borders of {sum(borders)} images.")
        return np.array(thumbnails)

    def _match(
        self, tilts: TiltGeometry, exclude: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Each image's angle and transform, and whether the files would have it used."""
        rows = np.arange(len(self.images))
        alignment = tilts.alignment
        thumbnails = np.where(self._is_open, self._thumbnails, np.nan)
        thumbnails[np.isin(rows + 1, exclude)] = np.nan
        if "order" in self._steps:
            rows, reason = matching_rows(tilts, thumbnails)
            if reason:
                self._remarks.caution(reason)
        listing = tilts.angles.rows(rows)
        assert listing.angles is not None
        if alignment is None or alignment.transforms is None:
            return listing.angles, None, listing.used
        if alignment.angles is not None:
            return listing.angles, alignment.transforms[rows], listing.used & alignment.used[rows]
        transforms = alignment.transforms
        if "order" in self._steps:
            shape = tuple(self.raw_shape)
            transforms = matching_transforms(transforms, listing.angles, thumbnails, shape)
        return listing.angles, transforms, listing.used

    def _find_grid_bars(self) -> dict[int, np.ndarray]:
        sought = range(len(self.images)) if "grid-bars" in self._steps else ()
        bars = {
            section: bar for section in sought if (bar := self.exposure.grid_bar(section)).any()
        }
        for section, bar in bars.items():
            self._is_open[section] &= ~bar
        return bars

    def _choose(
        self, angles: np.ndarray, is_listed: np.ndarray, exclude: tuple[int, ...]
    ) -> np.ndarray:
        is_used = wanted_images(is_listed, exclude, self._remarks)
        is_dark = ~self._is_open.any(axis=(1, 2))
        if "dark-views" in self._steps:
            is_dark |= self.exposure.are_dark(angles, self._is_open)
        if not (is_used & ~is_dark).any():
            raise InputError("every image is dark, blocked or without finite values")
        if (dark := np.flatnonzero(is_used & is_dark)).size:
            self._remarks.caution(f"left out as dark or blocked: {named_images(dark)}")
        return np.flatnonzero(is_used & ~is_dark)


def wanted_images(is_listed: np.ndarray, exclude: tuple[int, ...], remarks: Remarks) -> np.ndarray:
    """Which images neither the files nor the user leave out."""
    if max(exclude, default=0) > len(is_listed):
        raise InputError(f"image {max(exclude)} cannot be excluded: there are {len(is_listed)}")
    if not is_listed.all():
        marked = named_images(np.flatnonzero(~is_listed))
        remarks.say(f"Left out {marked}, which the file marks as dark or unused.")
    if exclude:
        remarks.say(f"Excluded {named_images(image - 1 for image in set(exclude))}.")
    is_used = is_listed & ~np.isin(1 + np.arange(len(is_listed)), exclude)
    if not is_used.any():
        raise InputError("no image is left")
    return is_used


#: Fiducials are first looked for in so many images, of the lower tilts.
_SAMPLE_IMAGES = 3
#: In pixels: how far an image goes on into what was not measured, before it fades away.
_FILL_WIDTH = 3.0


class TiltSeries:
    """Slabs (image, rows, x) come without their background, and divided by `scale`."""

    def __init__(self, raw: RawSeries, preparation: Preparation) -> None:
        """This takes over the raw's memory."""
        steps = preparation.steps
        pixel_size = preparation.pixel_size
        self.angles = raw.angles
        self._remarks = preparation.remarks
        self.used = raw.used  # the sections of the stack that are used
        self._raw = raw
        size = aligned_shape(raw.images.shape[1:], raw.transforms)
        self.shape = (len(self.used), *size)
        self._values = raw.images.reshape(-1, *size)
        self._measured = preparation.array(self.shape, bool)
        self._fiducial_shadows: dict[int, sparse.csr_array] = {}
        self._subtracts = preparation.subtracts_background
        self._steps = steps
        self.is_isolated = background.is_isolated(self._aligned_thumbnails())
        #: In pixels, if all that is smoother than this has been removed.
        self.gradient_width: float | None = None
        if self._subtracts and "gradients" in steps and not self.is_isolated:
            self.gradient_width = background.gradient_width(raw.raw_shape) / preparation.binning

        self.scale = float(np.mean(preparation.each_image(self._even_out, self.shape))) or 1.0
        self.fiducials = None
        if "beads" in steps:
            lower_tilts = np.argsort(np.abs(self.angles))[: max(len(self.used) // 2, 1)]
            sample = lower_tilts[:: max(len(lower_tilts) // _SAMPLE_IMAGES, 1)][:_SAMPLE_IMAGES]
            self.fiducials = FiducialFinder.for_images(self._values[self.used[sample]], pixel_size)
        self._describe(preparation.each_image(self._inpaint, self.shape), pixel_size)

    def slab(self, rows: slice) -> np.ndarray:
        """Fiducials and whatever was not measured are filled in from around them."""
        images = [in_memory(self._values[section, rows]) for section in self.used]
        return np.array(images) / np.float32(self.scale)

    def measured(self, rows: slice) -> np.ndarray:
        return in_memory(self._measured[:, rows])

    def fiducial_shadows(self, rows: slice) -> np.ndarray:
        """What `slab` lacks of the fiducials."""
        shadows = [self._fiducial_shadows[index][rows].toarray() for index in range(self.shape[0])]
        return np.array(shadows) / np.float32(self.scale)

    @property
    def aligned_images(self) -> tuple[np.ndarray, np.ndarray]:
        """A stack in the data's own units, and which of its sections are this series."""
        return self._values, self.used

    def _aligned(self, image: np.ndarray, index: int) -> np.ndarray:
        transforms = self._raw.transforms
        transform = np.eye(2, 3) if transforms is None else transforms[index]
        shape = aligned_shape(image.shape, transforms)
        return aligned(image, transform, tuple(self._raw.raw_shape), shape)

    def _aligned_thumbnails(self) -> np.ndarray:
        pairs = enumerate(zip(self.used, self._raw.gains.tolist(), strict=True))
        thumbnail = self._raw.thumbnail
        return np.array(
            [gain * self._aligned(thumbnail(section), i) for i, (section, gain) in pairs]
        )

    def _even_out(self, index: int) -> float:
        """Align one image and take its background away. The answer is its usual magnitude."""
        raw = self._raw
        section = self.used[index]
        image = self._aligned(raw.image(section), index)
        gain = float(raw.gains[index])
        if self._subtracts and "gradients" in self._steps:
            light = background.gradient_of(image, self.is_isolated, self.gradient_width or 0)
            image -= light
            zero = raw.exposure.zero
            if zero is not None and self.gradient_width and "dose" in self._steps:
                image *= _evening(light - zero)  # thicker ice dims the detail behind it too
        elif self._subtracts:
            image -= background.level_of(image, self.is_isolated)
        self._values[section] = image * gain
        release_pages(self._values[section])
        return gain * measured_mean(np.abs(image))

    def _inpaint(self, index: int) -> int:
        """The answer is the number of fiducials."""
        stored = self._values[self.used[index]]
        image = np.array(stored)
        centres = np.empty((0, 2))
        width = _FILL_WIDTH
        is_gap = np.isnan(image)
        if self.fiducials is not None:
            centres = self.fiducials.centres(image)
            width = max(width, self.fiducials.diameter / 2)
            is_gap |= self.fiducials.cover(centres, image.shape)
        if is_gap.any():
            level = 0 if self._subtracts else measured_mean(image)
            around = level + smooth_part(np.where(is_gap, np.nan, image - level), width, 0.05)
            stored[is_gap] = around[is_gap]
        if self.fiducials is not None:
            shadows = ndimage.gaussian_filter(
                np.nan_to_num(image - stored), self.fiducials.width / 3
            )
            self._fiducial_shadows[index] = sparse.csr_array(shadows)
        self._measured[index] = ~is_gap
        release_pages(stored)
        release_pages(self._measured[index])
        return len(centres)

    def _describe(self, fiducial_counts: list[int], pixel_size: float | None) -> None:
        gains = self._raw.gains
        if gains.max() > 1:
            self._remarks.say(f"Evened out dose and thickness, by up to {gains.max():.1f} times.")
        if self._subtracts and "gradients" in self._steps:
            self._remarks.say(
                "Took the background from the empty margins around the specimen."
                if self.is_isolated
                else "Removed ice gradients."
            )
        if self.fiducials is not None:
            size = self.fiducials.diameter * (pixel_size or 1)
            self._remarks.say(
                f"Kept fiducials from throwing rays: {np.median(fiducial_counts):.0f} in each "
                f"image, about {size:.0f} {'Å' if pixel_size else 'pixels'} wide."
            )


def _evening(light: np.ndarray) -> np.ndarray:
    """The gains that make an image's light even, up to a factor of three."""
    usual = float(np.mean(light))
    return usual / np.maximum(light, usual / 3) if usual > 0 else np.ones_like(light)
