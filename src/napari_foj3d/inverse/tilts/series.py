"""A tilt series that is ready to reconstruct: aligned, evened out, and with its gaps filled."""

import numpy as np
from scipy import ndimage, sparse

from ...pipeline.mapped import in_memory, release_pages
from . import background
from .aligning import aligned, aligned_shape
from .beads import BeadFinder
from .images import measured_mean, smooth_part
from .preparation import Preparation
from .recording import Recording

#: Beads are first looked for in so many views, of the lower tilts.
_SAMPLE_VIEWS = 3
#: In pixels: how far a view goes on into what was not measured, before it fades to its background.
_FILL_WIDTH = 3.0


class TiltSeries:
    """Slabs (view, rows, x) come without their background, and divided by `scale`."""

    def __init__(self, recording: Recording, preparation: Preparation) -> None:
        """This takes over the recording's memory."""
        steps = preparation.steps
        pixel_size = preparation.pixel_size
        self.angles = recording.angles
        self._account = preparation.account
        self.views = recording.views  # the sections of the stack that are used
        self._recording = recording
        size = aligned_shape(recording.images.shape[1:], recording.transforms)
        self.shape = (len(self.views), *size)
        self._values = recording.images.reshape(-1, *size)
        self._measured = preparation.array(self.shape, bool)
        self._bead_shadows: dict[int, sparse.csr_array] = {}
        self._subtracts = preparation.subtracts_background
        self._steps = steps
        self.is_isolated = background.is_isolated(self._aligned_thumbnails())
        #: In pixels, if all that is smoother than this has been removed.
        self.gradient_width: float | None = None
        if self._subtracts and "gradients" in steps and not self.is_isolated:
            self.gradient_width = (
                background.gradient_width(recording.raw_shape) / preparation.binning
            )

        self.scale = float(np.mean(preparation.each_view(self._even_out, self.shape))) or 1.0
        self.beads = None
        if "beads" in steps:
            lower_tilts = np.argsort(np.abs(self.angles))[: max(len(self.views) // 2, 1)]
            sample = lower_tilts[:: max(len(lower_tilts) // _SAMPLE_VIEWS, 1)][:_SAMPLE_VIEWS]
            self.beads = BeadFinder.for_views(self._values[self.views[sample]], pixel_size)
        self._describe(preparation.each_view(self._fill_gaps, self.shape), pixel_size)

    def slab(self, rows: slice) -> np.ndarray:
        """Beads and whatever was not measured are filled in from around them."""
        views = [in_memory(self._values[view, rows]) for view in self.views]
        return np.array(views) / np.float32(self.scale)

    def measured(self, rows: slice) -> np.ndarray:
        return in_memory(self._measured[:, rows])

    def bead_shadows(self, rows: slice) -> np.ndarray:
        """What `slab` lacks of the beads."""
        shadows = [self._bead_shadows[index][rows].toarray() for index in range(self.shape[0])]
        return np.array(shadows) / np.float32(self.scale)

    @property
    def aligned_views(self) -> tuple[np.ndarray, np.ndarray]:
        """A stack in the data's own units, and which of its sections are this series."""
        return self._values, self.views

    def _aligned(self, image: np.ndarray, index: int) -> np.ndarray:
        transforms = self._recording.transforms
        transform = np.eye(2, 3) if transforms is None else transforms[index]
        shape = aligned_shape(image.shape, transforms)
        return aligned(image, transform, tuple(self._recording.raw_shape), shape)

    def _aligned_thumbnails(self) -> np.ndarray:
        pairs = enumerate(zip(self.views, self._recording.gains.tolist(), strict=True))
        thumbnail = self._recording.thumbnail
        return np.array([gain * self._aligned(thumbnail(view), i) for i, (view, gain) in pairs])

    def _even_out(self, index: int) -> float:
        """Align one view and take its background away. The answer is its usual magnitude."""
        recording = self._recording
        view = self.views[index]
        image = self._aligned(recording.image(view), index)
        gain = float(recording.gains[index])
        if self._subtracts and "gradients" in self._steps:
            light = background.gradient_of(image, self.is_isolated, self.gradient_width or 0)
            image -= light
            zero = recording.exposure.zero
            if zero is not None and self.gradient_width and "dose" in self._steps:
                image *= _evening(light - zero)  # thicker ice dims the detail behind it too
        elif self._subtracts:
            image -= background.level_of(image, self.is_isolated)
        self._values[view] = image * gain
        release_pages(self._values[view])
        return gain * measured_mean(np.abs(image))

    def _fill_gaps(self, index: int) -> int:
        """The answer is the number of beads."""
        stored = self._values[self.views[index]]
        image = np.array(stored)
        centres = np.empty((0, 2))
        width = _FILL_WIDTH
        is_gap = np.isnan(image)
        if self.beads is not None:
            centres = self.beads.centres(image)
            width = max(width, self.beads.diameter / 2)
            is_gap |= self.beads.cover(centres, image.shape)
        if is_gap.any():
            level = 0 if self._subtracts else measured_mean(image)
            around = level + smooth_part(np.where(is_gap, np.nan, image - level), width, 0.05)
            stored[is_gap] = around[is_gap]
        if self.beads is not None:
            shadows = ndimage.gaussian_filter(np.nan_to_num(image - stored), self.beads.width / 3)
            self._bead_shadows[index] = sparse.csr_array(shadows)
        self._measured[index] = ~is_gap
        release_pages(stored)
        release_pages(self._measured[index])
        return len(centres)

    def _describe(self, bead_counts: list[int], pixel_size: float | None) -> None:
        gains = self._recording.gains
        if gains.max() > 1:
            self._account.say(f"Evened out dose and thickness, by up to {gains.max():.1f} times.")
        if self._subtracts and "gradients" in self._steps:
            self._account.say(
                "Took the background from the empty margins around the specimen."
                if self.is_isolated
                else "Removed ice gradients."
            )
        if self.beads is not None:
            size = self.beads.diameter * (pixel_size or 1)
            self._account.say(
                f"Kept beads from throwing rays: {np.median(bead_counts):.0f} a view, "
                f"about {size:.0f} {'Å' if pixel_size else 'pixels'} wide."
            )


def _evening(light: np.ndarray) -> np.ndarray:
    """The gains that make a view's light even, up to a factor of three."""
    usual = float(np.mean(light))
    return usual / np.maximum(light, usual / 3) if usual > 0 else np.ones_like(light)
