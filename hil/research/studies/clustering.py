"""Grouping patients by their distances, and laying them out on a plane."""

import warnings
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import cut_tree, linkage

from hil.base.pools import process_pool
from hil_models.kernel import Floats

LEVELS = ("low", "medium", "high")
FEWEST_PATIENTS = 6
NO_UMAP = "The plot is by PCA, as UMAP is not installed. Add it with: pip install umap-learn"


def cluster(points: Floats) -> NDArray[np.intp]:
    """Ward's three clusters, numbered by their mean in the first column."""
    groups = cut_tree(linkage(points, "ward"), len(LEVELS)).ravel()
    means = [points[groups == group, 0].mean() for group in range(len(LEVELS))]
    return np.asarray(np.argsort(np.argsort(means))[groups])


def project(points: Floats, seed: int, by_umap: bool) -> tuple[Floats, str]:
    """Two coordinates for each point, and the method: UMAP if wanted and installed, or PCA."""
    if by_umap and find_spec("umap"):
        # UMAP compiles itself afresh in every process, for over a minute. For a few patients
        # plain Python takes a second, and Numba can be switched off only as a process starts.
        with process_pool(1, env={"NUMBA_DISABLE_JIT": "1"}) as process:
            return process.submit(_umap, points, seed).result(), "UMAP"
    left, singular, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return (left * singular)[:, :2], "PCA"


def _umap(points: Floats, seed: int) -> Floats:
    warnings.simplefilter("ignore")  # Its notices about TensorFlow and later releases.
    mapper = import_module("umap").UMAP(
        n_neighbors=min(8, len(points) - 1), n_epochs=200, init="pca", random_state=seed, n_jobs=1
    )
    return np.asarray(mapper.fit_transform(points), np.float64)
