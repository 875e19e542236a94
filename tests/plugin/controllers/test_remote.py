import numpy as np
import pytest
from helpers import assert_close, correlation, on_canvas
from stores import ome_zarr, serving

from napari_foj3d import Params, denoise
from napari_foj3d.plugin.controllers.denoise import Denoiser
from napari_foj3d.plugin.viewer import compat

CELL = Params.preset("cell")


@pytest.fixture
def remote(tmp_path, cell, viewer):
    """A tall volume, in chunks of 32 sections, and its server."""
    volume = np.tile(cell[0][:, :48, :64], (12, 1, 1))
    ome_zarr(
        tmp_path / "TS.zarr", volume, volume[::2, ::2, ::2], scale=(12,) * 3, chunks=(32, 48, 64)
    )
    with serving(tmp_path) as server:
        url = server.url.replace("://", "://me:secret@")
        viewer.open(f"{url}/TS.zarr?token=secret", plugin="napari-foj3d")
        yield volume, server


@pytest.mark.parametrize(
    ("params", "lookahead"), [(Params(), 1), (CELL.replace(fill_wedge=0), 3), (CELL, 5)]
)
def test_a_preview_fetches_only_the_chunks_around_the_view(
    remote, bench, desktop, viewer, denoising, params, lookahead
):
    volume, server = remote
    z = 335
    viewer.dims.set_current_step(0, z)
    denoising.choose(params)
    Denoiser(bench).preview.turn(True)
    desktop.settle()
    layers = {int(name.split("/")[-1].split(".")[0]) for name in fetched(server)}
    assert max(abs(layer - z // 32) for layer in layers) <= lookahead
    assert set(server.chunks().values()) == {1}
    expected = denoise(volume[z - 112 : z + 112], denoising.params, voxel_size=12).denoised[112]
    assert correlation(on_canvas(viewer.layers["TS preview"]), expected) > 0.9


def fetched(server):
    """Those of the finest level, but for the first section, which napari itself looks at."""
    return [name for name in server.chunks() if "/0/" in name and not name.endswith("/0.0.0")]


def test_a_run_equals_the_librarys_and_no_credential_is_kept(
    remote, bench, desktop, viewer, denoising
):
    denoising.choose(Params.preset("fast"))
    denoiser = Denoiser(bench)
    compat.camera(viewer).zoom *= 4
    denoiser.preview.turn(True)
    desktop.settle()
    denoiser.runs.run()
    desktop.until(lambda: not bench.tasks.status.is_busy)
    result = denoiser.subject.display.results()[-1]
    assert_close(result.data, denoise(remote[0], denoising.params).denoised)
    denoiser.settings.copy_command()
    assert f"{remote[1].url}/TS.zarr -o TS_denoised.mrc" in bench.tasks.status.text
    assert "secret" not in repr([(layer.name, layer.metadata) for layer in viewer.layers])
