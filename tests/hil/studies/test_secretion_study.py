import os
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from hil.research.studies import clustering, study_secretions


def test_the_synthetic_cohort_separates_and_the_index_follows_the_buildup(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "umap", None)
    summary = study_secretions(out=tmp_path, workers=1).summary
    assert [row["cluster"] for row in summary["patients"]] == (
        ["low"] * 10 + ["medium"] * 10 + ["high"] * 10
    )
    assert {(row["breaths_before"], row["breaths_after"]) for row in summary["patients"]} == {
        (12, 12)
    }
    assert summary["projection"] == "PCA"
    assert "pip install umap-learn" in summary["warnings"][0]
    index = {each["profile"]: np.array(each["index_median"]) for each in summary["buildup"]}
    shares = {name: values / index["constant"] for name, values in index.items()}
    assert shares["linear"][6] < shares["quadratic"][6] < shares["exponential"][6] < 1
    # Tripling K1 gives 0.794 in an independent solution; the last five minutes fall just short.
    assert shares["linear"][-1] == pytest.approx(0.8, abs=0.03)


def test_two_logs_differ_by_what_the_reference_solution_says(cli):
    for level in ("high", "low"):
        cli("simulate", f"secretion-{level}", "--out", f"{level}.csv")
    (row,) = cli("study", "secretions", "high.csv", "low.csv", "--json").json["patients"]
    assert row["wsd_peak_flow_ml_s"] == pytest.approx(762 - 526, rel=0.05)
    assert row["secretion_index"] == pytest.approx(0.794, rel=0.05)
    assert "in pairs" in cli("study", "secretions", "high.csv").stderr


def test_umap_keeps_three_groups_apart():
    if not (find_spec("umap") or os.environ.get("HIL_REQUIRE_ALL_TESTS")):
        pytest.skip("umap-learn is not installed")
    groups = np.repeat([0, 1, 2], 10)
    points = np.random.default_rng(0).normal(8.0 * groups[:, None], size=(30, 3))
    places, method = clustering.project(points, 0, by_umap=True)
    nearest = np.linalg.norm(places[:, None] - places, axis=2).argsort(axis=1)[:, 1]
    assert method == "UMAP"
    assert groups[nearest].tolist() == groups.tolist()
