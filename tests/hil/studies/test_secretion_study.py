import sys
from types import SimpleNamespace

import numpy as np
import pytest

from hil.studies import clustering, study_secretions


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
    assert "vent-hil[umap]" in summary["warnings"][0]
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


def test_umap_draws_the_plot_where_it_is_installed(monkeypatch):
    # The real one compiles for half a minute. benchmarks/fitting.py runs it.
    def mapper(n_neighbors, random_state, **_):
        return SimpleNamespace(fit_transform=lambda x: x[:, :2] * n_neighbors + random_state)

    monkeypatch.setitem(sys.modules, "umap", SimpleNamespace(UMAP=mapper))
    places, method = clustering.project(np.ones((6, 3)), 100, by_umap=True)
    assert (method, places[0, 0]) == ("UMAP", 105)
