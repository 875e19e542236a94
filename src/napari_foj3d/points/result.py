"""The scores of a cloud, and what a threshold makes of them."""

from typing import NamedTuple

import numpy as np

#: Heavy snow is about a fifth of a scan, and few clouds are worse.
_SURPRISING = 0.25


class Scored(NamedTuple):
    scores: np.ndarray  # float32; -1 for a point with a coordinate that is not a number
    positions: np.ndarray  # of all the points, some perhaps moved
    voxel_size: float  # the usual one
    sensor: tuple[float, ...] | None  # if the cloud was scored as a scan

    def kept(self, threshold: float) -> np.ndarray:
        return self.scores >= np.float64(threshold)

    def summary(self, keep: np.ndarray) -> str:
        kept = np.count_nonzero(keep)
        unusable = np.count_nonzero(self.scores < 0)
        words = f"kept {kept:,} of {len(keep):,} points and removed {1 - kept / len(keep):.1%}"
        if unusable:
            words += f"; {unusable:,} had a coordinate that is not a number"
        if self.sensor is not None:
            decimals = max(1 - int(np.floor(np.log10(self.voxel_size))), 0)
            place = ",".join(f"{value:z.{decimals}f}" for value in self.sensor)
            words += f"; cleaned as a scan from {place}"
        return words

    def surprise(self, keep: np.ndarray) -> str:
        """A warning if far more is removed than usual, and else nothing."""
        removed = 1 - np.count_nonzero(keep) / np.count_nonzero(self.scores >= 0)
        if removed <= _SURPRISING:
            return ""
        return (
            f"{removed:.0%} of the points were removed, which is unusually many. Look at the "
            "result, and lower the threshold if the cloud is not that noisy."
        )
