"""Whatever a user does, in whatever order, and whenever results arrive."""

import random
from contextlib import suppress

import numpy as np
import pytest
from helpers import white

from napari_foj3d import FojError
from napari_foj3d.log import log_path
from napari_foj3d.plugin.model.state import Where
from napari_foj3d.plugin.viewer import compat
from napari_foj3d.plugin.viewer.results import origin_of

pytestmark = pytest.mark.slow

SHAPES = (12, 20, 24), (9, 16, 16), (20, 24), (2, 8, 12, 12)


def actions(denoiser, bench, viewer, pick):
    session = bench.session
    dims = viewer.dims
    compare = denoiser.compare

    def to_a_layer(act):
        return lambda: viewer.layers and act(pick(viewer.layers))

    return [
        lambda: viewer.add_image(white(pick(SHAPES))),
        to_a_layer(viewer.layers.remove),
        to_a_layer(lambda layer: setattr(layer, "visible", not layer.visible)),
        to_a_layer(lambda layer: setattr(layer, "name", "renamed")),
        to_a_layer(viewer.layers.selection.select_only),
        lambda: denoiser.subject.image.pick(pick(denoiser.subject.image.options or [None])),
        lambda: dims.set_current_step(0, pick(range(9))),
        lambda: setattr(dims, "ndisplay", pick([2, 2, 3]) if dims.ndim > 2 else 2),
        dims.roll,
        viewer.reset_view,
        lambda: session.denoising.change("patch_size", pick([6, 8])),
        lambda: session.denoising.change("strength", pick([1, 2])),
        lambda: bench.session.denoising.change("binning", pick([1, 1, 2])),
        lambda: denoiser.settings.set_slab(pick([1, 3])),
        lambda: denoiser.settings.set_voxel_size(pick([1, 5])),
        lambda: setattr(session.region, "where", pick([Where.WHOLE, Where.VIEW])),
        lambda: setattr(session.viewing, "boundaries", pick([True, False])),
        lambda: denoiser.preview.turn(pick([True, True, True, False])),
        denoiser.preview.pin,
        compare.flip,
        lambda: compare.show_side_by_side(pick([True, False])),
        lambda: compare.show_residual(pick([True, False])),
        denoiser.runs.run,
        denoiser.sweep.start,
        lambda: denoiser.inspector.inspect(dims.point),
        bench.tasks.cancel,
    ]


@pytest.mark.parametrize("seed", [0, 1, 7, 36, 38, 47])
def test_nothing_breaks_and_no_result_changes(
    denoiser, bench, viewer, desktop, monkeypatch, tmp_path, seed
):
    monkeypatch.setenv("FOJ3D_LOG", str(tmp_path / "log"))
    chance = random.Random(seed)
    finished = {}
    choices = actions(denoiser, bench, viewer, chance.choice)
    for _ in range(80):
        with suppress(FojError):
            chance.choice(choices)()
        for _ in range(chance.randrange(4)):
            desktop.deliver()
            desktop.work()
        for layer in viewer.layers:
            if (origin := origin_of(layer)) and origin.is_finished:
                assert np.array_equal(layer.data, finished.setdefault(layer, layer.data.copy()))
    bench.close()
    desktop.settle()
    assert not log_path().exists(), log_path().read_text(encoding="utf-8")
    assert all(isinstance(layer.data, np.ndarray) for layer in viewer.layers)
    assert not compat.grid(viewer).enabled and not compat.text_overlay(viewer).visible
