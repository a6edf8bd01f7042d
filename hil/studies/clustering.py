"""Grouping patients by their distances, and laying them out on a plane."""

import importlib
import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import cut_tree, linkage

from hil_models.kernel import Floats

LEVELS = ("low", "medium", "high")
FEWEST_PATIENTS = 6
NO_UMAP = 'The plot is by PCA, as UMAP is not installed. Add it with: pip install "vent-hil[umap]"'


def cluster(points: Floats) -> NDArray[np.intp]:
    """Ward's three clusters, numbered by their mean in the first column."""
    groups = cut_tree(linkage(points, "ward"), len(LEVELS)).ravel()
    means = [points[groups == group, 0].mean() for group in range(len(LEVELS))]
    return np.asarray(np.argsort(np.argsort(means))[groups])


def project(points: Floats, seed: int, by_umap: bool) -> tuple[Floats, str]:
    """Two coordinates for each point, and the method: UMAP if wanted and installed, or PCA."""
    if by_umap:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ImportWarning)  # It would like TensorFlow.
                umap = importlib.import_module("umap")
        except ImportError:
            pass
        else:
            mapper = umap.UMAP(
                n_neighbors=min(8, len(points) - 1), init="pca", random_state=seed, n_jobs=1
            )
            return np.asarray(mapper.fit_transform(points), np.float64), "UMAP"
    left, singular, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return (left * singular)[:, :2], "PCA"
