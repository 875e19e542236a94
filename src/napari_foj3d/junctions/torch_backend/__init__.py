"""The readable back end, for CUDA, MPS and any number of channels.

A block goes to the device once for each call and the result comes back once: nothing in between
waits for the host. On CUDA, `Resident` spares a whole tile those trips. Only basic tensor
operations are used, since MPS lacks many 3D ones.
"""

from collections.abc import Callable
from functools import partial
from threading import Event
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ...core.arrays import Values
from ...core.boxes import Box, Shape, grown, within
from ...errors import is_out_of_memory
from ..backend import Backend
from ..candidates import angular_grid, dictionary
from ..detail import Blocks
from ..fits import Fits
from ..model import Model
from ..spectra import LocalFilter, transforms
from .convolve import convolve
from .detail import detail_correction
from .equations import Patch
from .refine import Junctions, refine
from .render import render_patches
from .resident import Resident
from .search import Masks, coordinate_descent, matching_pursuit
from .spectra import filter_locally
from .turns import CUDA_STREAMS, turn_on

#: The temporaries of one voxel of one patch and channel.
_BYTES_A_VOXEL = 160
#: An upload pins this many numbers at a time.
_PINNED_AT_ONCE = 2**22

T = TypeVar("T")


class TorchBackend(Backend):
    """The methods that give tensors are those that the Triton back end replaces."""

    def __init__(
        self, device: str = "cpu", stop: Event | None = None, threads: int | None = None
    ) -> None:
        super().__init__(stop, threads)
        self.device = torch.device("cuda:0" if device == "cuda" else device)
        self.batch_voxels = _batch_voxels(self.device)
        self.keeps_tiles = self.device.type == "cuda"

    @property
    def name(self) -> str:
        return f"torch on {self.device}"

    @property
    def tiles_at_once(self) -> int:
        """On a GPU, one tile is read and uploaded while another is fitted."""
        return 1 if self.device.type == "cpu" else max(super().tiles_at_once, 2)

    def search(self, block: np.ndarray, origins: np.ndarray, model: Model, rounds: int) -> Fits:
        with turn_on(self.device):
            fits = Fits(origins, self.download(self.searched(block, origins, model, rounds)))
        fits.make_flat(np.flatnonzero(fits.variation <= 0))
        return fits

    def refine(
        self,
        block: np.ndarray,
        fits: Fits,
        model: Model,
        steps: np.ndarray,
        consensus: np.ndarray | None = None,
    ) -> Fits:
        with turn_on(self.device):
            table = self.download(self.refined(block, fits, model, steps, consensus))
        return Fits(fits.origins, table)

    def average(
        self, fits: Fits, values: np.ndarray, weights: np.ndarray, model: Model, shape: Shape
    ) -> np.ndarray:
        with turn_on(self.device):
            return self.download(self.averaged(fits, values, weights, model, shape))

    def filter_locally(self, values: np.ndarray, tables: LocalFilter) -> np.ndarray:
        with turn_on(self.device):
            return self.download(self.filtered_locally(values, tables))

    def restore_detail(self, data: np.ndarray, smooth: np.ndarray, blocks: Blocks) -> np.ndarray:
        with turn_on(self.device):
            return self.download(self.with_detail(data, smooth, blocks))

    def convolve(self, values: np.ndarray, terms: np.ndarray, box: Box) -> np.ndarray:
        with turn_on(self.device):
            return self.download(self.convolved(values, terms, box))

    def on_device(self, work: Callable[[Backend], T]) -> T:
        """If the device has no room for all of it, each call makes the trip by itself."""
        if self.keeps_tiles:
            try:
                with turn_on(self.device):
                    return work(Resident(self))
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error):
                    raise
                self.keeps_tiles = False
        return work(self)

    # These take arrays or tensors, and give tensors

    def upload(self, values: Values) -> Tensor:
        if isinstance(values, Tensor):
            return values.contiguous()
        source = torch.from_numpy(np.ascontiguousarray(values))
        if self.device.type == "cuda":
            return _through_pinned_memory(source, self.device)
        return source.to(self.device)

    def download(self, tensor: Tensor) -> np.ndarray:
        """The host waits for the device here."""
        return tensor.cpu().numpy()

    def filtered_locally(self, values: Values, tables: LocalFilter) -> Tensor:
        matrices = [list(map(self.upload, each)) for each in transforms()]
        return filter_locally(self.upload(values), list(map(self.upload, tables)), matrices)

    def with_detail(self, data: Values, smooth: Values, blocks: Blocks) -> Tensor:
        data, smooth = self.upload(data), self.upload(smooth)
        return smooth + _weighted_mean(self._add_up_detail(data, smooth, blocks)).squeeze(0)

    def convolved(self, values: Values, terms: np.ndarray, box: Box) -> Tensor:
        radius = terms.shape[2] - 1
        reach = grown(box, radius, values.shape)
        padded = self.upload(values[reach])
        for axis, side in enumerate(within(box, reach)):
            length = padded.shape[axis]
            if any(lacking := (radius - side.start, radius - length + side.stop)):
                mirrored = np.pad(np.arange(length), lacking, "symmetric")
                padded = padded.index_select(axis, self.upload(mirrored))
        return self._convolve(padded, terms)

    def searched(self, block: np.ndarray, origins: np.ndarray, model: Model, rounds: int) -> Tensor:
        patch = Patch.of(model, self.upload)
        patches = self._patches(block, origins, model.shape)
        if model.variant.searches_angles:
            find = partial(coordinate_descent, grid=self.upload(angular_grid(model)))
        else:
            masks = Masks.of(dictionary(model), model.shape, self.upload)
            find = partial(matching_pursuit, masks=masks)

        def work(start: int, count: int) -> Tensor:
            data = patches(start, count)
            return find(data, patch, rounds=rounds).table(data)

        rows = self._in_batches(work, len(origins), model.size * len(block), patch)
        return torch.cat(rows or [self.upload(Fits.blank(origins, len(block)).table)])

    def refined(
        self,
        block: np.ndarray,
        fits: Fits,
        model: Model,
        steps: np.ndarray,
        consensus: np.ndarray | None,
    ) -> Tensor:
        patch = Patch.of(model, self.upload)
        table = self.upload(fits.table)
        patches = self._patches(block, fits.origins, model.shape)
        maps = None if consensus is None else self._patches(consensus, fits.origins, model.shape)

        def work(start: int, count: int) -> Tensor:
            data = patches(start, count)
            agreed = maps(start, count) if maps else None
            before = Junctions.from_table(table.narrow(0, start, count))
            return refine(data, before, patch, steps.tolist(), agreed).table(data)

        rows = self._in_batches(work, len(fits), model.size * len(block), patch)
        return torch.cat(rows or [table])

    def averaged(
        self, fits: Fits, values: Values, weights: Values, model: Model, shape: Shape
    ) -> Tensor:
        margin = np.array(model.shape)
        padded = tuple((2 * margin + shape).tolist())
        sums = self._add_up(fits.moved(margin), values, weights, model, padded)
        for axis, (start, length) in enumerate(zip(model.shape, shape, strict=True), 1):
            sums = sums.narrow(axis, start, length)
        return _weighted_mean(sums)

    def _add_up(
        self,
        fits: Fits,
        values: np.ndarray,
        weights: np.ndarray,
        model: Model,
        shape: Shape,
    ) -> Tensor:
        """(K + 2, *shape): the weighted sums of the junctions, their boundaries and the weights."""
        patch = Patch.of(model, self.upload)
        window = self.upload(model.window())
        columns = [self.upload(array) for array in (fits.planes, values, weights)]

        def render(start: int, count: int) -> tuple[Tensor, Tensor]:
            planes, levels, weight = (column.narrow(0, start, count) for column in columns)
            return render_patches(planes, levels, patch), weight.unsqueeze(1) * window

        layers = fits.channels + 1
        return self._overlap_sums(render, fits.origins, model.shape, (layers, *shape), patch)

    def _add_up_detail(self, data: Tensor, smooth: Tensor, blocks: Blocks) -> Tensor:
        """(2, z, y, x): the sums of the windowed corrections, and of the windows."""
        pairs = self._patches(torch.stack([data, smooth]), blocks.origins, blocks.shape)
        tables = Blocks._make(self.upload(t) if isinstance(t, np.ndarray) else t for t in blocks)

        def correct(start: int, count: int) -> tuple[Tensor, Tensor]:
            observed, fitted = pairs(start, count).unbind(1)
            correction = detail_correction(observed, fitted, tables)
            return correction.unsqueeze(1), torch.as_tensor(tables.window).expand_as(correction)

        return self._overlap_sums(correct, blocks.origins, blocks.shape, (1, *data.shape))

    def _convolve(self, padded: Tensor, terms: np.ndarray) -> Tensor:
        margins = 2 * (terms.shape[2] - 1)

        def work(start: int, count: int) -> Tensor:
            return convolve(padded.narrow(0, start, count + margins), terms.tolist())

        slice_voxels = padded.shape[1] * padded.shape[2]
        return torch.cat(self._in_batches(work, len(padded) - margins, slice_voxels))

    def _indices(self, origins: np.ndarray, patch: Shape, shape: Shape) -> Callable[..., Tensor]:
        """A function from a batch to its voxels' flat indices."""
        starts = self.upload(flat_starts(origins, shape)).unsqueeze(1)
        steps = self.upload(flat_steps(patch, shape))
        return lambda start, count: (starts.narrow(0, start, count) + steps).flatten()

    def _patches(self, block: Values, origins: np.ndarray, patch: Shape) -> Callable[..., Tensor]:
        """A function from a batch to its voxels (N, K, V)."""
        channels = self.upload(block).flatten(1)
        indices = self._indices(origins, patch, block.shape[1:])

        def gather(start: int, count: int) -> Tensor:
            index = indices(start, count)
            return torch.stack([c.index_select(0, index).view(count, -1) for c in channels], dim=1)

        return gather

    def _overlap_sums(
        self,
        render: Callable[[int, int], tuple[Tensor, Tensor]],
        origins: np.ndarray,
        patch_shape: Shape,
        shape: Shape,
        patch: Patch | None = None,
    ) -> Tensor:
        """Add the weighted patches (N, C, V) of `render` into `shape`, then the weights (N, V)."""
        indices = self._indices(origins, patch_shape, shape[1:])
        sums = torch.zeros(shape[0] + 1, int(np.prod(shape[1:])), device=self.device)

        def work(start: int, count: int) -> None:
            maps, weights = render(start, count)
            layers = [(layer * weights).flatten() for layer in maps.unbind(1)] + [weights.flatten()]
            index = indices(start, count)
            for total, layer in zip(sums, layers, strict=True):
                total.index_add_(0, index, layer)

        self._in_batches(work, len(origins), int(np.prod(patch_shape)) * shape[0], patch)
        return sums.view(shape[0] + 1, *map(int, shape[1:]))

    def _in_batches(
        self, work: Callable[[int, int], T], total: int, voxels: int, patch: Patch | None = None
    ) -> list[T]:
        """Call `work(start, count)` over all patches, in smaller batches if memory runs out."""
        start = 0
        results = []
        while start < total:
            self.check_cancelled()
            count = min(max(self.batch_voxels // voxels, 1), total - start)
            if self.device.type == "mps":  # it compiles a graph for every shape that it meets
                count = 1 << (count.bit_length() - 1)
            try:
                results.append(work(start, count))
            except (RuntimeError, MemoryError) as error:
                if count == 1 or not is_out_of_memory(error):
                    raise
                self.batch_voxels = count * voxels // 2
                if patch is not None:
                    patch.release_workspace()
            else:
                start += count
        return results


def flat_starts(origins: np.ndarray, shape: Shape) -> np.ndarray:
    """The flat index of each patch's first voxel, in an array of `shape`."""
    return origins.astype(np.int64) @ np.array([shape[1] * shape[2], shape[2], 1])


def flat_steps(patch: Shape, shape: Shape) -> np.ndarray:
    """What each of a patch's voxels adds to that index."""
    return flat_starts(np.indices(patch).reshape(3, -1).T, shape).astype(np.int32)


def _through_pinned_memory(source: Tensor, device: torch.device) -> Tensor:
    """The host need not wait for such a copy, and pins the next piece while one is under way."""
    target = torch.empty_like(source, device=device)
    pieces = (each.view(-1).split(_PINNED_AT_ONCE) for each in (source, target))
    for piece, place in zip(*pieces, strict=True):
        place.copy_(piece.pin_memory(), non_blocking=True)
    return target


def _batch_voxels(device: torch.device) -> int:
    """Batches fill a share of a GPU's free memory, and stay near the cache on the CPU."""
    if device.type == "cuda" and torch.cuda.is_available():
        share = torch.cuda.mem_get_info(device)[0] // (2 * CUDA_STREAMS)
        return min(share // _BYTES_A_VOXEL, 2**25)
    return 2**19 if device.type == "cpu" else 2**22


def _weighted_mean(sums: Tensor) -> Tensor:
    """The last layer of `sums` holds the weights."""
    totals, weights = sums.split([len(sums) - 1, 1])
    return totals.div_(weights.clamp_min(1e-30))
