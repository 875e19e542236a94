"""Half-map correlations, and the resolutions that they stand for."""

from dataclasses import dataclass

import numpy as np

LABELS = {
    "raw": "raw against raw",
    "denoised": "denoised against denoised",
    "cross": "denoised against the raw other half",
}
THRESHOLDS = (0.5, 0.25)
#: The lines of a plot: the half maps' correlation at each of those thresholds, with its label.
GUIDES = {t / (2 - t): f"{t / (2 - t):.3f} ({t} corrected)" for t in THRESHOLDS}
EXPLANATION = (
    "Any denoiser can raise its own curve by putting the same structure into both halves. "
    "The raw other half shares no noise with a denoised one, so that curve rises above the raw "
    "one only where denoising has come closer to the specimen."
)
_FEWEST_SAMPLES = 30
_SIGNIFICANT = 4.5


@dataclass(frozen=True)
class Curves:
    """What `fsc` returns. Printing it gives a table of the resolutions.

    The curve "raw" compares the raw halves. After denoising, "denoised" compares the denoised
    halves, and "cross" a denoised half with the raw other one.
    """

    frequency: np.ndarray  #: of each shell, in 1/`unit`
    correlation: dict[str, np.ndarray]  #: the half-map correlation ρ
    samples: np.ndarray  #: independent numbers in each shell
    unit: str  #: "Å", or "voxel" if the voxel size is unknown

    @property
    def lowest(self) -> float:
        """Where a plot's axis must start to show every value."""
        return min(float(np.nanmin(rho, initial=0)) for rho in self.correlation.values()) - 0.05

    def corrected(self, name: str) -> np.ndarray:
        """Estimate the correlation that both halves together would reach, as 2ρ/(1 + ρ).

        This falls through 0.25 where the correlation ρ of the halves falls through the usual 0.143.

        Parameters
        ----------
        name
            "raw", "denoised" or "cross".

        Returns
        -------
        numpy.ndarray
            A value for each shell.
        """
        rho = self.correlation[name]
        return 2 * rho / (1 + np.maximum(rho, -1 / 3))

    def resolution(self, name: str, threshold: float = 0.25) -> float | None:
        """Find the spacing at which the corrected curve falls through a threshold.

        Parameters
        ----------
        name
            "raw", "denoised" or "cross".
        threshold
            Of the `corrected` curve.

        Returns
        -------
        float or None
            In `unit`; the last shell's spacing if the curve never falls. It is None unless the
            curve first stays above the threshold over shells in which the raw halves agree far
            better than chance.
        """
        usable = self.samples >= _FEWEST_SAMPLES
        curve = self.corrected(name)[usable]
        frequency = self.frequency[usable]
        raw = self.correlation["raw"][usable]
        samples = self.samples[usable]
        edges = np.flatnonzero(np.diff(np.concatenate([[0], curve >= threshold, [0]])))
        for start, stop in edges.reshape(-1, 2):
            evidence = np.cumsum((raw * np.sqrt(samples))[start:stop]) / np.sqrt(
                1 + np.arange(stop - start)
            )
            if evidence.max() < _SIGNIFICANT:
                continue
            if stop == len(curve):
                return float(1 / frequency[-1])
            pair = [stop, stop - 1]
            return float(1 / np.interp(threshold, curve[pair], frequency[pair]))
        return None

    def in_words(self, name: str, threshold: float) -> str:
        """The resolution with its unit, as a table shows it."""
        value = self.resolution(name, threshold)
        if value is None:
            return "none"
        bound = "≤ " if value <= 1 / self.frequency[-1] else ""
        return f"{bound}{value:.1f} {self.unit}"

    def rows(self) -> list[tuple[str, ...]]:
        """The table of resolutions, as text."""
        rows = [("Resolution at FSC", *map(str, THRESHOLDS))]
        return rows + [
            (LABELS[name], *(self.in_words(name, t) for t in THRESHOLDS))
            for name in self.correlation
        ]

    def __str__(self) -> str:
        return "\n".join("{:<36}{:>14}{:>14}".format(*row) for row in self.rows())
