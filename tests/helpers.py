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
