"""Chamfer-L2 on 140,000-point shapes under the paper's two noise models."""

import warnings
from unittest.mock import patch

import numpy as np
import trimesh
from common import data_folder, header, row, sized, some
from scipy.spatial import KDTree

from napari_foj3d import denoise_points
from napari_foj3d.points import paper, patches
from napari_foj3d.simulation import clouds

COUNT = sized(140_000, 3000)
NOISES = {f"{share:.0%} outliers": (clouds.with_outliers, share) for share in (0.1, 0.3, 0.6, 0.9)}
NOISES |= {f"{n}k spread": (clouds.with_spread, 1000 * n) for n in (40, 100, 200, 500)}


def shapes():
    """Each with a bounding box whose diagonal is 1."""
    meshes = (
        trimesh.load(data_folder() / "points" / name) for name in ("bun_zipper.ply", "fandisk.obj")
    )
    sampled = [clouds.on_mesh(mesh.vertices, mesh.faces, COUNT) for mesh in meshes]
    sampled.append(clouds.torus(COUNT, seed=5, squareness=5))
    return [points / np.linalg.norm(np.ptp(points, axis=0)) for points in sampled]


def squared_distances(points, to):
    tree = KDTree(to, compact_nodes=False, balanced_tree=False)
    return tree.query(points, eps=0.01, workers=-1)[0] ** 2


def chamfer(points, truth):
    return 1e6 * (squared_distances(points, truth).mean() + squared_distances(truth, points).mean())


def tuned(peers, cloud, truth, tree):
    """For each peer, the Chamfer distance of its best scoring at its best threshold.

    They are chosen on an estimate, from a tenth of the truth and its 64 nearest points.
    """
    errors = squared_distances(cloud, truth)
    gaps, near = tree.query(truth[::10], 64, workers=-1)
    gaps = np.column_stack([gaps, 2 * gaps[:, -1]]) ** 2
    # The best count is mostly within a few per cent of the true one, so those are tried closely.
    ratios = np.concatenate([np.geomspace(0.4, 2, 40), np.linspace(0.99, 1.04, 26)])
    shares = np.clip(1 - np.sum(errors == 0) * ratios / len(cloud), 0, 1)

    def estimate(keep):
        first = np.column_stack([keep[near], np.ones(len(near), bool)]).argmax(axis=1)
        return errors[keep].mean() + gaps[np.arange(len(gaps)), first].mean()

    def best(scorings):
        cuts = [(s, np.quantile(s, shares)) for s in scorings]
        return min((s >= cut for s, levels in cuts for cut in levels), key=estimate)

    return [chamfer(cloud[best(scorings)], truth) for scorings in peers]


def without_junctions():
    """A context in which a Gaussian mean of a point's neighbours takes the junction's place."""

    def gaussian(steps, backend, sigma=0.8):
        weights = np.exp(-0.5 * (steps**2).sum(axis=2) / sigma**2)
        return weights.sum(axis=1) / (2 * np.pi * sigma**2) ** 1.5

    return patch.object(patches, "density_at_centre", gaussian)


def compare(cloud, truth):
    ours = denoise_points(cloud)
    tree = KDTree(cloud)
    with without_junctions():
        plain = [denoise_points(cloud).scores]
    gaps = tree.query(cloud, 33, workers=-1)[0][:, 1:]
    statistical = [-gaps[:, :k].mean(axis=1) for k in (4, 8, 16, 32)]
    radius = [-gaps[:, k - 1] for k in (2, 4, 8, 16)]
    widths = ours.voxel_size * np.array([0.6, 0.8, 1.1, 1.5])
    gaussian = [np.exp(-0.5 * (gaps / width) ** 2).sum(axis=1) for width in widths]
    peers = tuned([plain, statistical, radius, gaussian], cloud, truth, tree)
    return chamfer(ours.points, truth), *peers


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    paper.GRID = sized(paper.GRID, 64)
    truths = shapes()
    losses = []
    peers = "without junctions", "statistical", "radius", "Gaussian"
    header("Chamfer-L2 × 10⁶", "default", *peers)
    for title, (add_noise, level) in some(NOISES.items()):
        scores = np.array([compare(add_noise(truth, level), truth) for truth in truths])
        is_beaten = scores[:, 0] > scores[:, 1:].min(axis=1)
        losses += [(title, int(shape)) for shape in np.flatnonzero(is_beaten)]
        row(title, *scores.mean(axis=0))
    print(f"\nSingle shapes on which the default is not best: {losses}")
    header("the bunny", "paper's protocol")
    for title in some(["30% outliers", "100k spread"]):
        add_noise, level = NOISES[title]
        made = denoise_points(add_noise(truths[0], level), method="paper").points
        row(title, chamfer(made, truths[0]))
