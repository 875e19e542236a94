"""A first look at a stack: its views cleaned and binned, matched to their angles, and judged."""

import numpy as np

from ...errors import InputError
from ...pipeline.mapped import in_memory, release_pages
from ...pipeline.source import Array
from ...wording import counted
from ..account import Account
from .cleaning import filled_border, replace_outliers
from .exposure import Exposure
from .images import binned, unbinned
from .listing import Tilts, named_views
from .order import matching_rows, matching_transforms
from .preparation import Preparation

_THUMBNAIL_SIDE = 128


class Recording:
    """`views` are the indices of those that are used; `angles` and `transforms` are theirs."""

    def __init__(self, data: Array, tilts: Tilts, preparation: Preparation) -> None:
        binning = preparation.binning
        steps = preparation.steps
        count, *self.raw_shape = data.shape
        self._steps = steps
        self._account = preparation.account
        shape = [n // binning if n >= binning else n for n in self.raw_shape]
        #: Binned, and not yet aligned. NaN marks what was not measured.
        self.images = preparation.array((count, *shape), np.float32)
        self._thumbnails = self._read(data, preparation)
        assert tilts.angles.angles is not None
        self.exposure = Exposure.of(self._thumbnails, tilts.angles.angles, data.dtype)
        self._is_open = ~np.isnan(self._thumbnails)
        self._bars = self._find_grid_bars()
        angles, transforms, is_listed = self._match(tilts, preparation.exclude)
        self.views = self._choose(angles, is_listed, preparation.exclude)
        self.angles = angles[self.views]
        self.transforms = None if transforms is None else transforms[self.views]
        self.gains = np.ones(len(self.views))
        if "dose" in steps:
            self.gains = self.exposure.gains(self._is_open, self.views)
        if barred := sorted(set(self._bars) & set(self.views)):
            self._account.caution(f"a grid bar gets no weight in {named_views(barred)}")

    def image(self, view: int) -> np.ndarray:
        """A copy, without its grid bar."""
        image = np.array(in_memory(self.images[view]))
        if view in self._bars:
            image[unbinned(self._bars[view].astype(np.float32), image.shape) > 0.5] = np.nan
        return image

    def thumbnail(self, view: int) -> np.ndarray:
        return np.where(self._is_open[view], self._thumbnails[view], np.nan)

    def _read(self, data: Array, preparation: Preparation) -> np.ndarray:
        reduction = -(-max(self.images.shape[1:]) // _THUMBNAIL_SIDE)

        def read(view: int) -> tuple[np.ndarray, int, bool]:
            with np.errstate(over="ignore"):
                image = np.array(in_memory(np.asarray(data[view])), np.float32)
            image[~np.isfinite(image)] = np.nan
            border = filled_border(image) if "borders" in self._steps else None
            if border is not None:
                image[border] = np.nan
            outliers = replace_outliers(image) if "hot-pixels" in self._steps else 0
            self.images[view] = image = binned(image, preparation.binning)
            release_pages(self.images[view])
            return binned(image, reduction), outliers, border is not None

        results = preparation.each_view(read, data.shape)
        thumbnails, outliers, borders = zip(*results, strict=True)
        if total := sum(outliers):
            self._account.say(f"Replaced {counted(total, 'hot or dead pixel')}.")
        if any(borders):
            self._account.say(f"Gave no weight to the filled borders of {sum(borders)} views.")
        return np.array(thumbnails)

    def _match(
        self, tilts: Tilts, exclude: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Each view's angle and transform, and whether the files would have it used."""
        rows = np.arange(len(self.images))
        alignment = tilts.alignment
        thumbnails = np.where(self._is_open, self._thumbnails, np.nan)
        thumbnails[np.isin(rows + 1, exclude)] = np.nan
        if "order" in self._steps:
            rows, reason = matching_rows(tilts, thumbnails)
            if reason:
                self._account.caution(reason)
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
        views = range(len(self.images)) if "grid-bars" in self._steps else ()
        bars = {view: bar for view in views if (bar := self.exposure.grid_bar(view)).any()}
        for view, bar in bars.items():
            self._is_open[view] &= ~bar
        return bars

    def _choose(
        self, angles: np.ndarray, is_listed: np.ndarray, exclude: tuple[int, ...]
    ) -> np.ndarray:
        is_used = wanted_views(is_listed, exclude, self._account)
        is_dark = ~self._is_open.any(axis=(1, 2))
        if "dark-views" in self._steps:
            is_dark |= self.exposure.are_dark(angles, self._is_open)
        if not (is_used & ~is_dark).any():
            raise InputError("every view is dark, blocked or without finite values")
        if (dark := np.flatnonzero(is_used & is_dark)).size:
            self._account.caution(f"left out as dark or blocked: {named_views(dark)}")
        return np.flatnonzero(is_used & ~is_dark)


def wanted_views(is_listed: np.ndarray, exclude: tuple[int, ...], account: Account) -> np.ndarray:
    """Which views neither the files nor the user leave out."""
    if max(exclude, default=0) > len(is_listed):
        raise InputError(f"view {max(exclude)} cannot be excluded: there are {len(is_listed)}")
    if not is_listed.all():
        marked = named_views(np.flatnonzero(~is_listed))
        account.say(f"Left out {marked}, which the file marks as dark or unused.")
    if exclude:
        account.say(f"Excluded {named_views(view - 1 for view in set(exclude))}.")
    is_used = is_listed & ~np.isin(1 + np.arange(len(is_listed)), exclude)
    if not is_used.any():
        raise InputError("no view is left")
    return is_used
