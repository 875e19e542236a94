"""The settings that suit a cell, from how clearly it stands out of the noise.

Stein's estimate cannot serve here, since the method aims at the specimen and not at the tomogram
without its noise. benchmarks/fit_cell.py fits these laws again.
"""

import numpy as np

from ...junctions.params import PRESETS, limits
from .evidence import Evidence

#: The coupling of a tomogram with the usual noise, and the range in which the laws were fitted.
_USUAL = 0.1
_NOISIEST = 0.03
_CLEAREST = 0.45
#: Each setting at the usual coupling, and the power of the coupling by which it changes.
STRENGTH = 0.9
STRENGTH_POWER = -0.7
DETAIL = 0.8
DETAIL_POWER = 0.7


def suited_settings(evidence: Evidence) -> dict[str, float]:
    """A noisier cell gets more strength and less detail. Pure noise gets no changes.

    The patch size is the preset's, since the size of a ribosome decides it and the noise does not.
    """
    if not evidence.has_specimen:
        return {}
    clarity = float(np.clip(abs(evidence.coupling), _NOISIEST, _CLEAREST)) / _USUAL
    return {
        "patch_size": PRESETS["cell"]["patch_size"],
        "strength": round(STRENGTH * clarity**STRENGTH_POWER, 1),
        "detail": min(round(DETAIL * clarity**DETAIL_POWER, 1), limits("detail")[1]),
    }
