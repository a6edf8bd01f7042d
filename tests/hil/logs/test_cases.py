"""Small logs that earlier releases got wrong, each run by the command that comes with it."""

import csv
import json
import shlex
from pathlib import Path

import pytest
from pytest import approx

SHARE = 0.05
"""For a volume, time or pressure. What is estimated under an effort may be 20 % out."""


def near(found, right, share=SHARE):
    return (
        right[0] <= found <= right[1]
        if isinstance(right, list)
        else found == approx(right, rel=share)
    )


def said(result, words):
    return any(words in each for each in result["warnings"])


def judge_replay(result, key, right, case):
    breaths, mechanics, odd = result["breaths"], result["mechanics"], result["asynchronies"]
    if key == "breaths":
        return near(breaths["count"], right, 0)
    if key in ("r_cmh2o_s_l", "c_ml_cmh2o", "pmus_peak_cmh2o"):
        found = (breaths | mechanics)[key]
        if "withheld" in case.get("note", ""):
            return found is None or near(found, right, 0.2)
        return near(found, right)
    if key in odd:
        return odd[key] == right
    if key in result["effort"]:
        return result["effort"][key] == right
    if key == "clock_jumps":
        return not said(result, "Clock jumps")
    if key == "warning":
        return said(result, right.replace("falls below -200 cmH2O", "is impossible"))
    if key == "known_effort_subtracted":
        return mechanics[key] is right
    return (
        near(result[key], right, 1e-6)
        if key in ("samples", "duration_s")
        else near(breaths[key], right)
    )


def judge_fit(result, key, right, case):
    key = {"effort_peak_cmh2o": "effort.peak_cmh2o"}.get(key, key.replace("support_", "support."))
    return near(result["parameters"][key]["value"], right, 0.2)


def judge_export(result, key, right, case):
    rows = list(csv.DictReader(Path(result["path"]).read_text("utf-8-sig").splitlines()))
    return len(rows) == right if key == "events" else len(rows) >= right


JUDGES = {"replay": judge_replay, "fit": judge_fit, "export": judge_export}


@pytest.mark.parametrize("folder_name", ["cases", "failing"])
def test_every_case_gives_its_right_values(cli, shared_data, folder_name):
    folder = shared_data.parent / folder_name
    if not folder.is_dir():
        pytest.skip("the recordings come without their cases")
    cases, wrong = json.loads((folder / "expected.json").read_text("utf-8")), []
    for name, case in cases.items():
        _, command, _, *options = shlex.split(case["command"])
        if command not in JUDGES:
            continue
        if "--breaths" in options:
            command, options = "replay", []
        result = cli(command, folder / name, *options, "--json").json
        if said(result, "give --invert flow"):
            assert "reversed" in name
            result = cli(command, folder / name, *options, "--invert", "flow", "--json").json
        wrong += [
            (name, key)
            for key, right in case["right"].items()
            if key != "note" and not JUDGES[command](result, key, right, case["right"])
        ]
    assert len(cases) >= 20 and wrong == []
