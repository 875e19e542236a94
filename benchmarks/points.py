"""Chamfer-L2 on 140,000-point shapes under the paper's two noise models."""

import tempfile
from pathlib import Path

import numpy as np
import trimesh
from common import data_folder, header, row, run_command
from scipy import ndimage
from scipy.spatial import KDTree

from napari_foj3d import denoise_points
from napari_foj3d.points import grid
from napari_foj3d.simulation import clouds

COUNT = 140_000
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


def tuned(scorings, cloud, truth, tree):
    """The Chamfer distance of the best scoring at its best threshold.

    They are chosen on an estimate, from a tenth of the truth and its 64 nearest points.
    """
    errors, (gaps, near) = squared_distances(cloud, truth), tree.query(truth[::10], 64, workers=-1)
    gaps, counts = (
        np.column_stack([gaps, 2 * gaps[:, -1]]) ** 2,
        np.sum(errors == 0) * np.geomspace(0.4, 2, 80),
    )

    def estimate(keep):
        first = np.column_stack([keep[near], np.ones(len(near), bool)]).argmax(axis=1)
        return errors[keep].mean() + gaps[np.arange(len(gaps)), first].mean()

    cuts = [(s, np.quantile(s, np.clip(1 - counts / len(cloud), 0, 1))) for s in scorings]
    return chamfer(
        cloud[min((s >= cut for s, levels in cuts for cut in levels), key=estimate)], truth
    )


def gaussian_scores(voxels, wanted):
    sigmas = 0.6, 0.8, 1.1, 1.5
    scores = np.zeros((len(sigmas), len(voxels)))
    for indices, positions, counts in grid.blocks(voxels, wanted):
        for values, sigma in zip(scores, sigmas, strict=True):
            values[indices] = ndimage.map_coordinates(
                ndimage.gaussian_filter(counts, sigma), positions.T, order=1
            )
    return scores


def compare(cloud, truth):
    ours, tree = denoise_points(cloud), KDTree(cloud)
    neighbours = tree.query(cloud, 33, workers=-1)[0][:, 1:]
    statistical = [-neighbours[:, :k].mean(axis=1) for k in (4, 8, 16, 32)]
    gaussian = gaussian_scores(cloud / ours.voxel_size, neighbours[:, 15] < 6 * ours.voxel_size)
    peers = [tuned(scorings, cloud, truth, tree) for scorings in (statistical, gaussian)]
    return (
        chamfer(ours.points, truth),
        *peers,
        chamfer(denoise_points(cloud, method="paper").points, truth),
    )


if __name__ == "__main__":
    truths, losses = shapes(), []
    header(
        "Chamfer-L2 × 10⁶", "default", "statistical, tuned", "Gaussian, tuned", "paper's protocol"
    )
    for title, (add_noise, level) in NOISES.items():
        scores = np.array([compare(add_noise(truth, level), truth) for truth in truths])
        losses += [
            (title, int(i)) for i in np.flatnonzero(scores[:, 0] > scores[:, 1:].min(axis=1))
        ]
        row(title, *scores.mean(axis=0))
    print(f"\nSingle shapes on which the default is not best: {losses}")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(source := Path(folder) / "in.xyz", clouds.with_outliers(truths[0], 0.3))
        seconds, memory = run_command("points", source, "-o", Path(folder) / "out.ply")
    print(f"{COUNT:,} points, file to file: {seconds:.1f} s, {memory:.2f} GB")
