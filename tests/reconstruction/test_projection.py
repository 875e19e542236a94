from collections import Counter

import numpy as np
import pytest
import torch
from helpers import distance, white
from torch.overrides import TorchFunctionMode

from napari_foj3d import Projector, with_photon_noise
from napari_foj3d.reconstruction.projection import tensors

ANGLES = [-57.0, 0, 12.5, 45, 90, 200]
SHAPE = (30, 34, 41)
both = pytest.mark.parametrize("backend", ["numba", "torch"])
beams = pytest.mark.parametrize("source_distance", [None, 70])


@both
@beams
def test_the_adjoint_is_exact(backend, source_distance):
    detector = (34 if source_distance is None else 45, 37)
    projector = Projector(
        ANGLES, SHAPE, source_distance=source_distance, detector=detector, backend=backend
    )
    volume = white(SHAPE)
    images = white((6, *detector), 1)
    projected = projector.forward(volume).astype(float)
    mismatch = np.vdot(projected, images) - np.vdot(volume, projector.adjoint(images).astype(float))
    assert abs(mismatch) < 1e-6 * np.linalg.norm(projected) * np.linalg.norm(images)


@both
@beams
def test_an_off_centre_ball_projects_to_its_chords(backend, source_distance):
    centre = np.array([4.0, -5, 7])
    radius = 7.0
    offsets = np.moveaxis(np.indices(SHAPE), 0, -1) - (np.array(SHAPE) - 1) / 2 - centre
    ball = np.clip(radius + 0.5 - np.linalg.norm(offsets, axis=-1), 0, 1)
    images = Projector(ANGLES, SHAPE, source_distance=source_distance, backend=backend).forward(
        ball
    )
    v, u = (np.indices(SHAPE[1:]).T - (np.array(SHAPE[1:]) - 1) / 2).T
    for image, angle in zip(images, np.radians(ANGLES), strict=True):
        pixels = np.stack([u * np.sin(angle), v, u * np.cos(angle)], axis=-1)  # u = x cos + z sin
        rays = pixels + (source_distance or 1e9) * np.array([np.cos(angle), 0, -np.sin(angle)])
        misses = np.linalg.norm(np.cross(centre - pixels, rays), axis=-1) / np.linalg.norm(
            rays, axis=-1
        )
        chords = 2 * np.sqrt(np.maximum(radius**2 - misses**2, 0))
        assert distance(image, chords) < 0.08 and image.sum() == pytest.approx(
            chords.sum(), rel=0.03
        )


@pytest.mark.parametrize("forward", [True, False])
def test_the_torch_path_makes_every_tensor_on_its_device(forward, fake_cuda):
    """Fake tensors hold no values, so anything that waited for one would raise too."""
    devices = Counter()

    class Noting(TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), options=None):
            result = function(*arguments, **options or {})
            if isinstance(result, torch.Tensor):
                devices[result.device.type] += 1
            return result

    with fake_cuda:
        volume = torch.zeros(5, 6, 7, device="cuda")
        images = torch.zeros(2, 6, 8, device="cuda")
        with Noting():
            tensors.transfer(volume, images, [0.1, 2.0], 0.02, forward)
    assert list(devices) == ["cuda"]
    assert (images._version > 0, volume._version > 0) == (forward, not forward)


def test_photon_noise_follows_the_count_in_air():
    integrals = np.zeros((200, 200))
    integrals[0, 0] = 2
    assert with_photon_noise(integrals, 100)[1:].std() == pytest.approx(0.1, rel=0.05)
