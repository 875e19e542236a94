"""Quality against time, for each preset and for peers that are tuned against the truth."""

import numpy as np
from common import (
    IMAGES,
    crowded_tomogram,
    header,
    psnr,
    row,
    sized,
    some,
    timed,
    warm_up,
    with_white_noise,
)
from matplotlib.figure import Figure
from scipy import ndimage
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from napari_foj3d import Params, auto_params, denoise
from napari_foj3d.simulation import phantoms, tomogram

SHAPE = sized((64, 64, 64), (16, 16, 16))
#: Each peer, given the noise's true σ, and the values of its one parameter that are tried.
PEERS = {
    "Gaussian": (lambda v, _, k: ndimage.gaussian_filter(v, k), np.arange(0.5, 3, 0.1)),
    "total variation": (
        lambda v, s, k: denoise_tv_chambolle(v, k * s),
        0.2 * 1.25 ** np.arange(10),
    ),
    "non-local means": (lambda v, s, k: denoise_nl_means(v, 5, 5, k * s, sigma=s), (0.3, 0.5)),
}


def cases():
    solids = phantoms.solids(SHAPE, seed=31)
    texture = ndimage.gaussian_filter(
        np.random.default_rng(1).standard_normal(SHAPE, np.float32), 1.5
    )
    photons = np.random.default_rng(2).poisson(4 * solids + 1).astype(np.float32)
    return {
        "solids": with_white_noise(solids, 0.4),
        "solids, quiet": with_white_noise(phantoms.solids(SHAPE, seed=32), 0.08),
        "Poisson": (4 * solids + 1, photons),
        "cell": tomogram.as_tomogram(phantoms.cell(SHAPE, seed=33), snr=0.1),
        "crowded": crowded_tomogram(SHAPE),
        "smooth texture": with_white_noise(texture, 2 * texture.std()),
    }


def gradient_size(volume):
    return np.linalg.norm(np.gradient(volume), axis=0)


def average_precision(scores, truth):
    hits = truth.ravel()[np.argsort(-scores, axis=None)]
    return (np.cumsum(hits) / np.arange(1, hits.size + 1))[hits].mean()


def boundary_precisions(clean, noisy):
    """Ours and the best Gaussian gradient's; the truth is the clean volume's strongest 8%."""
    truth = gradient_size(clean) > np.quantile(gradient_size(clean), 0.92)
    gradients = (ndimage.gaussian_gradient_magnitude(noisy, s) for s in np.arange(0.5, 3.1, 0.25))
    return average_precision(denoise(noisy).boundaries, truth), max(
        average_precision(g, truth) for g in gradients
    )


def trials(name, clean, noisy):
    if name in PEERS:
        function, values = PEERS[name]
        return [timed(function, noisy, float(np.std(noisy - clean)), value) for value in values]
    return [
        timed(
            lambda: (
                denoise(
                    noisy, auto_params(noisy) if name == "auto" else Params.preset(name)
                ).denoised
            )
        )
    ]


def main():
    warm_up()
    volumes = dict(some(cases().items()))
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    header("PSNR, dB", *volumes, "mean", "s a volume")
    for name in *PEERS, "paper", "fast", "default", "best", "auto":
        best = [
            max((psnr(r, pair[0]), s) for r, s in trials(name, *pair)) for pair in volumes.values()
        ]
        score, seconds = np.mean(best, axis=0)
        row(name, *(value for value, _ in best), score, seconds)
        axes.plot(seconds, score, "o", color="#8a8a8a" if name in PEERS else "#1e88e5")
        axes.annotate(name, (seconds, score), (6, 4), textcoords="offset points")
    axes.set(xscale="log", xlabel="seconds for 64³ voxels on two cores", ylabel="mean PSNR, dB")
    axes.margins(0.18, 0.1)
    figure.savefig(IMAGES / "quality.png", dpi=110)
    header("boundaries, average precision", *volumes)
    ours, gaussian = zip(*(boundary_precisions(*pair) for pair in volumes.values()), strict=True)
    row("default", *ours)
    row("best Gaussian gradient", *gaussian)


if __name__ == "__main__":
    main()
