import pytest
from helpers import white

from napari_foj3d import Params
from napari_foj3d.plugin.controllers.denoise import Denoiser
from napari_foj3d.plugin.controllers.workbench import Workbench


@pytest.fixture
def bench(viewer, desktop):
    bench = Workbench(viewer, desktop)
    yield bench
    bench.close()
    desktop.settle()


@pytest.fixture
def denoising(bench):
    return bench.session.denoising


@pytest.fixture
def viewing(bench):
    return bench.session.viewing


@pytest.fixture
def status(bench):
    return bench.tasks.status


@pytest.fixture
def denoiser(bench, desktop, denoising, tomo):
    """On the layer `tomo`, at the default settings, with the preview off."""
    denoising.choose(Params())
    denoiser = Denoiser(bench)
    desktop.deliver()
    return denoiser


@pytest.fixture
def preview(denoiser, desktop, viewer):
    """The preview's layer, once all work on it is done."""
    denoiser.preview.turn(True)
    desktop.settle()
    return viewer.layers["tomo preview"]


@pytest.fixture
def run(denoiser, desktop, viewer, status):
    """Run to the end; gives the denoised layer."""

    def run():
        denoiser.runs.run()
        desktop.until(lambda: not status.is_busy)
        assert status.text.startswith("Done"), status.text
        return denoiser.subject.display.results()[-1]

    return run


@pytest.fixture
def underway(denoiser, viewer, desktop, status):
    """The denoised layer of a run that has finished one tile of several, around slice 125."""
    viewer.layers.clear()
    viewer.add_image(white((130, 30, 20)), name="tall")
    viewer.dims.set_point(0, 125)
    denoiser.runs.run()
    desktop.until(lambda: status.done > 0)
    assert status.done < 1
    return viewer.layers[1]
