import pytest

import hil
from hil.rigs.rig import BUILTIN

LUNG = (BUILTIN / "lung.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", hil.builtin_rigs())
@pytest.mark.parametrize("resolved", [False, True])
def test_a_saved_rig_loads_the_same(name, resolved, tmp_path):
    rig = hil.load_rig(name, changes={"limits.max_pressure_cmh2o": 70})
    rig.save(tmp_path / "copy.toml", resolved)
    copy = hil.load_rig(tmp_path / "copy.toml")
    assert copy.settings == rig.settings
    assert copy.patient.parameters == rig.patient.parameters


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_rig_saved_by_notepad_loads(encoding, tmp_path):
    path = tmp_path / "lung.toml"
    path.write_bytes(f"# Müller's bench\n{LUNG}".replace("\n", "\r\n").encode(encoding))
    assert hil.load_rig(path).settings == hil.load_rig("lung").settings


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_pressure_cmh2o", "max_presure_cmh2o", "limits.max_presure_cmh2o. Did you mean max_p"),
        ("[limits]", "[limit]", "unknown key limit. Did you mean limits?"),
        ('port = "sim"', 'prot = "sim"', "devices.ventilator.port is missing"),
        ('port = "sim"', 'port = "sim"\nbuad = 9600', "Did you mean baud?"),
        ('port = "sim"', "port = COM3", 'Text needs "quotes"'),
        ("devices.ventilator", "devices.ventilater", "ventilater"),
        ('"servo-sci"', '"capnostat"', "not a driver for this role"),
        ("c_ml_cmh2o = 50", "c_ml_cmh2o = 50,5", "Write decimals with a point"),
        ("c_ml_cmh2o = 50", "c_ml_cmh2o = nan", "patient.c_ml_cmh2o"),
        ("c_ml_cmh2o = 50", "c_ml_cmh2o = -1", "patient.c_ml_cmh2o"),
        ("max_pressure_cmh2o = 80", "max_pressure_cmh2o = nan", "finite"),
        ("max_pressure_cmh2o = 80", "max_pressure_cmh2o = true", "max_pressure_cmh2o"),
        ("# home_ml = 500", "home_ml = 2999", "home_ml must lie between"),
        ('"linear"', '"lineer"', "Did you mean linear?"),
        ("version = 1", "version = 2", "upgrade vent-hil"),
        ('kind = "lung"', 'kind = "psv"', "needs a paw_output (`[devices.paw_output]`)"),
        ('kind = "lung"', "", "kind is missing"),
        ("# rate_per_min = 15", "rate_per_min = 60", "to exhale"),
    ],
)
def test_a_mistake_is_named(old, new, words, cli, tmp_path):
    (tmp_path / "rig.toml").write_text(LUNG.replace(old, new, 1), encoding="utf-8")
    outcome = cli("run", "rig.toml", "--fast")
    assert outcome.status == 2
    assert words in outcome.stderr
    assert len(outcome.stderr.splitlines()) == 1
    assert not (tmp_path / "runs").exists()


def test_the_ventilator_suits_the_patient_unless_the_rig_says_otherwise():
    ventilator = hil.load_rig("psv", "psv-4").settings.bench.ventilator
    assert (ventilator.mode, ventilator.peep_cmh2o, ventilator.above_peep_cmh2o) == ("psv", 12, 10)
    chosen = hil.load_rig("psv", "psv-4", {"bench.ventilator.peep_cmh2o": 7})
    assert chosen.changed(patient="psv-2").settings.bench.ventilator.peep_cmh2o == 7


def test_only_a_simulated_piston_takes_the_patients_size():
    assert hil.load_rig("lung", "preterm-treated").settings.limits.stroke_ml == 200
    real = hil.load_rig("lung", "preterm-treated", {"devices.flow_generator.port": "COM9"})
    assert real.settings.limits.stroke_ml == 3000


def test_a_patient_file_is_found_beside_the_rig(tmp_path):
    hil.load_patient("linear", {"c_ml_cmh2o": 33}).save(tmp_path / "stiff.toml")
    text = LUNG.replace('preset = "linear"', 'file = "stiff.toml"').replace("c_ml_cmh2o = 50", "")
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    assert hil.load_rig(tmp_path / "rig.toml").patient.parameters.c_ml_cmh2o == 33


def test_init_writes_a_rig_that_runs_and_never_overwrites(cli, tmp_path):
    assert cli("init", "cpap").status == 0
    assert cli("run", "cpap.toml", "--fast", "--duration", 1, "--json").json["samples"] == 100
    (tmp_path / "cpap.toml").write_text("mine", encoding="utf-8")
    assert cli("init", "cpap").status == 2
    assert (tmp_path / "cpap.toml").read_text(encoding="utf-8") == "mine"


@pytest.mark.parametrize(("kind", "gas_ml_cmh2o"), [("lung", 4.0), ("neonatal", 0.5)])
def test_what_calibrate_prints_can_be_pasted_into_a_new_rig(kind, gas_ml_cmh2o, cli, tmp_path):
    cli("init", kind, "bench.toml")
    printed = cli("calibrate", "bench.toml", "--fast", "--set", "bench.piston.delay_s=0.02").stdout
    assert "SIMULATED" in printed
    path = tmp_path / "bench.toml"
    path.write_text(path.read_text(encoding="utf-8") + printed, encoding="utf-8")
    found = hil.load_rig(path).settings.compensation
    assert (found.delay_s, found.lag_s) == pytest.approx(
        (0.022, 0.01), abs=0.002
    )  # With its sensor's 2 ms.
    assert found.gas_ml_cmh2o == pytest.approx(gas_ml_cmh2o, rel=0.05)

    path.write_text(path.read_text(encoding="utf-8") + printed, encoding="utf-8")
    with pytest.raises(hil.InputError, match=r"\[compensation\] is in the file twice"):
        hil.load_rig(path)
