"""A tomogram of the paper's size, and one a tenth of it, from file to file in 1 GB."""

import math
import tempfile
from pathlib import Path

from common import header, row, run_command, warm_up, write_large_tomogram

if __name__ == "__main__":
    warm_up()
    header("volume (z, y, x)", "million voxels", "seconds", "peak anonymous memory, GB")
    for shape in (300, 324, 324), (300, 1024, 1024):
        with tempfile.TemporaryDirectory() as folder:
            source, result = Path(folder) / "in.mrc", Path(folder) / "out.mrc"
            write_large_tomogram(source, shape)
            seconds, memory = run_command("denoise", source, "-o", result, "--max-memory", "1GB")
        row(shape, round(math.prod(shape) / 1e6), round(seconds), memory)
