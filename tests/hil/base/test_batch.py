import itertools
import os
import time
from contextlib import closing
from functools import partial

import pytest

from hil.base.batch import Task, run_batch
from hil.base.pools import WorkerDied
from hil.base.workers import Workers


def test_a_task_that_ends_its_process_costs_only_itself():
    tasks = [
        Task("slow", partial(time.sleep, 0.3)),
        Task("the exit", partial(os._exit, 0)),
        Task("wrong", partial(int, "x")),
        Task("last", dict, {"a": 1}),
    ]
    slow, died, wrong, last = run_batch(tasks, Workers(2), isolate=True)
    assert (slow.error, last.result()) == (None, {"a": 1})
    assert isinstance(wrong.error, ValueError)
    with pytest.raises(WorkerDied, match="the exit"):
        died.result()


@pytest.mark.parametrize("count", [1, 2])
def test_endless_tasks_come_in_order_and_are_read_only_a_few_ahead(count):
    numbers = itertools.count()
    tasks = (Task("", dict, {"n": n}) for n in numbers)
    with closing(run_batch(tasks, Workers(count))) as outcomes:
        assert [each.result()["n"] for each in itertools.islice(outcomes, 100)] == [*range(100)]
    assert next(numbers) <= 100 + 16 * count


def test_closing_does_not_wait_for_a_task_in_progress():
    tasks = [Task("", os.getpid), Task("", partial(time.sleep, 3600))]
    with closing(run_batch(tasks, Workers(2))) as outcomes:
        assert next(outcomes).result() != os.getpid()


def test_saved_values_are_used_again_and_errors_are_not(tmp_path):
    tasks = [Task("good", dict, {"a": (1, 2)}), Task("bad", int, {"no": 1})]
    for again in (False, True):
        shares = []
        good, bad = run_batch(tasks, Workers(1), progress=shares.append, save_in=tmp_path)
        assert (good.value, good.resumed, bad.resumed) == ({"a": [1, 2]}, again, False)
        assert shares == [0.5, 1.0]
