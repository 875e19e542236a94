import numpy as np


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def distance(result, reference):
    """The RMS difference, as a share of the reference's standard deviation."""
    return rms(np.asarray(result, np.float64) - reference) / np.std(reference, dtype=np.float64)


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def white(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def assert_close(actual, expected):
    """As close as two ways of tiling one volume come."""
    np.testing.assert_allclose(actual, expected, atol=2e-5)


def names(viewer):
    return [layer.name for layer in viewer.layers]


def on_canvas(layer):
    """The pixels that napari has taken from an image layer to draw."""
    return np.asarray(layer._data_view)
