import json

import hil

CASES = ["vc-1", "vc-3"]
BRIEF = {"profile.settle_s": 5, "profile.breaths": 1}


def check(folder, **options):
    return hil.run_check("accuracy", fast=True, cases=CASES, changes=BRIEF, out=folder, **options)


def test_a_check_gives_the_same_result_on_one_core_and_on_two(tmp_path, no_pictures):
    one, two = (check(tmp_path / str(count), workers=count) for count in (1, 2))
    assert two.passed and len(two.cases) == 2
    assert json.dumps(one.to_json()["cases"]) == json.dumps(two.to_json()["cases"])
    assert [run["name"] for run in two.runs] == CASES
    marks = [e["text"] for run in two.runs for e in hil.read(run["folder"]).events if "text" in e]
    assert marks == [f"Case {name}" for name in CASES]


def test_an_interrupt_between_cases_keeps_what_was_measured(tmp_path, no_pictures):
    def interrupt(share, text):
        if share < 1:
            raise KeyboardInterrupt

    result = check(tmp_path, progress=interrupt)
    assert result.stopped and not result.passed
    assert [case.ran for case in result.cases] == [True, False]
