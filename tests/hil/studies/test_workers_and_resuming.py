import os
import subprocess
import sys

import pytest

from hil.base.batch import Task, run_batch
from hil.base.errors import InputError
from hil.base.workers import Workers
from hil.research.studies import study_cohort

# Three tasks, with draws of their own and breath-to-breath variation.
COHORT = {
    "patients": "psv-1",
    "changes": {"patient.effort.peak_spread": 0.2},
    "vary": {"patient.r_cmh2o_s_l": "8:14"},
    "samples": 45,
    "duration_s": 20,
    "seed": 3,
}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = study_cohort(**COHORT, workers=1, out=tmp_path_factory.mktemp("alone")).folder
    return (folder / "cases.parquet").read_bytes()


SCRIPT = """
import os
from hil.base.batch import Task, Workers, run_batch
print("once")
print(os.getpid() in [each.result() for each in run_batch([Task("", os.getpid)] * 2, Workers(2))])
"""


def test_processes_start_from_a_script_with_no_main_guard(tmp_path):
    (script := tmp_path / "plain.py").write_text(SCRIPT, "utf-8")
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "once\nFalse\n", "")


def test_two_processes_give_the_same(alone, tmp_path):
    study = study_cohort(**COHORT, workers=2, out=tmp_path)
    assert (study.folder / "cases.parquet").read_bytes() == alone


# Dask's own clean-up leaves sockets to the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_two_dask_workers_give_the_same(alone, tmp_path):
    if os.environ.get("HIL_REQUIRE_ALL_TESTS"):
        import distributed
    else:
        distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,  # They still talk over TCP, and start in a fraction of the time.
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        study = study_cohort(**COHORT, scheduler=cluster.scheduler_address, out=tmp_path / "s")
        assert cluster.scheduler.n_tasks >= 3
    assert (study.folder / "cases.parquet").read_bytes() == alone


def test_without_dask_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "dask\[distributed\]"'):
        list(run_batch([Task("", dict)], Workers(scheduler="inproc://none")))


def test_an_interrupted_study_resumes_and_redoes_only_what_is_missing(alone, tmp_path, monkeypatch):
    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    with pytest.raises(KeyboardInterrupt) as stopped:
        study_cohort(**COHORT, workers=1, progress=interrupt)
    assert "resume" in stopped.value.__notes__[0]
    damaged, _ = tmp_path.glob("runs/*/parts/*.json")
    damaged.write_bytes(damaged.read_bytes()[:100])

    study = study_cohort(**COHORT, workers=1)
    assert study.summary["tasks"] == {"run": 2, "resumed": 1}
    assert (study.folder / "cases.parquet").read_bytes() == alone

    other = study_cohort(**COHORT | {"seed": 4, "samples": 1}, workers=1, out=study.folder)
    assert other.folder != study.folder
    assert (study.folder / "cases.parquet").read_bytes() == alone
