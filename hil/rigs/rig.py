"""Loading a rig: the file, the user's changes, and the defaults that suit its patient."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from hil.base.errors import InputError, suggest
from hil.base.settings import Table, checked, flatten, merge, nest, read_toml
from hil.base.writing import replacing
from hil.patients import PatientSpec, load_patient, patient_from_table, preset_names
from hil.rigs.kinds import KINDS, RigKind
from hil.rigs.roles import check_roles
from hil.rigs.schema import NEONATAL, RigSettings
from hil_models.patient import Patient

VERSION = 1
BUILTIN = Path(__file__).with_name("builtin")
_PATH_KEYS = ("patient.file", "breathing.log", "bench.ventilator_log")
_LIVE = ("patient.", "bench.", "cpap.", "breathing.")
NOT_LIVE = (
    "patient.preset", "patient.file", "patient.model", "breathing.source", "breathing.log",
    "bench.ventilator_log", "bench.faults", "bench.initial_co2_percent",
    "bench.piston.map_version", "bench.piston.sensor_delay_s", "bench.controller.period_s",
)  # fmt: skip


def builtin_rigs() -> list[str]:
    """The names that `load_rig` accepts in place of a file."""
    return sorted(path.stem for path in BUILTIN.glob("*.toml"))


@dataclass(frozen=True)
class Rig:
    """A checked rig. Make one with `load_rig`."""

    settings: RigSettings
    """Every value, with defaults filled in."""
    patient: PatientSpec
    table: Table
    """Only what the user chose, less the patient."""
    source: str

    @property
    def kind(self) -> RigKind:
        """What this kind of rig is made of."""
        return KINDS[self.settings.kind]

    def changed(
        self,
        changes: Mapping[str, Any] | None = None,
        patient: str | Path | PatientSpec | Patient | None = None,
    ) -> "Rig":
        """A copy with other dotted keys or another patient, and defaults chosen afresh."""
        table = merge(self.table, nest(changes or {}))
        spec = _choose_patient(table, self.patient if patient is None else patient, self.source)
        return _resolve(table, spec, self.source)

    def adjusted(self, changes: Mapping[str, Any]) -> "Rig":
        """A copy for a run in progress: only keys that can change live, and no others follow."""
        table = nest(changes)
        for key in flatten(table):
            if not key.startswith(_LIVE) or key in NOT_LIVE:
                raise InputError(f"{key} cannot be changed during a run.")
        patient = self.patient.changed(table.pop("patient")) if "patient" in table else self.patient
        if not table:
            return replace(self, patient=patient)
        settings = checked(RigSettings, merge(self.settings.model_dump(), table), "Change refused")
        return Rig(settings, patient, merge(self.table, table), self.source)

    def to_table(self, resolved: bool = False) -> Table:
        """The rig as its file would hold it: the user's choices, or else every value."""
        table = self.table
        if resolved:
            table = self.settings.model_dump(mode="json", exclude_none=True)
        return {"version": VERSION, **table, "patient": self.patient.to_table()}

    def save(self, path: str | Path, resolved: bool = False, note: str = "") -> None:
        """Write a rig file that stands alone, replacing any old one only when complete."""
        text = "".join(f"# {line}\n" for line in note.splitlines())
        with replacing(Path(path)) as draft:
            draft.write_text(text + tomli_w.dumps(self.to_table(resolved)), encoding="utf-8")


def load_rig(
    rig: str | Path,
    patient: str | Path | PatientSpec | Patient | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Rig:
    """Load a rig file or a built-in rig.

    `patient` replaces the file's whole `[patient]` table. `changes` has dotted keys, as `--set`.
    """
    path = _find(rig)
    table = read_toml(path, "rig", VERSION)
    table.setdefault("name", path.stem)
    for key, value in flatten(table).items():
        if key in _PATH_KEYS and isinstance(value, str) and value:
            table = merge(table, nest({key: str(path.parent.absolute() / value)}))
    asked = nest(changes or {})
    names_another = isinstance(asked.get("patient"), dict) and (
        asked["patient"].keys() & {"preset", "file"}
    )
    if patient is not None or names_another:
        table.pop("patient", None)
    table = merge(table, asked)
    source = f"rig {rig}" if path.parent == BUILTIN else str(rig)
    return _resolve(table, _choose_patient(table, patient, source), source)


def _find(rig: str | Path) -> Path:
    if str(rig) in builtin_rigs() and not Path(rig).is_file():
        return BUILTIN / f"{rig}.toml"
    if not Path(rig).exists():
        hint = "" if Path(rig).suffix else f" {suggest(str(rig), builtin_rigs())}"
        raise InputError(f"There is no rig file or built-in rig called {rig}.{hint}")
    return Path(rig)


def _choose_patient(
    table: Table, patient: str | Path | PatientSpec | Patient | None, source: str
) -> PatientSpec:
    """Take the `[patient]` table out of a rig's table, and apply it."""
    given = table.pop("patient", {})
    if isinstance(given, str):
        given = {"preset" if given in preset_names() else "file": given}
    if not isinstance(given, dict):
        raise InputError("patient must be a [patient] table.", where=source)
    own = dict(given)
    if "model" in own and patient is None:
        return patient_from_table(own)
    named = own.pop("file", None) or own.pop("preset", None)
    chosen = str(named) if named else "linear" if patient is None else patient
    return chosen.changed(own) if isinstance(chosen, PatientSpec) else load_patient(chosen, own)


def _resolve(table: Table, patient: PatientSpec, source: str) -> Rig:
    chosen = dict(table)
    size = chosen.pop("size", None) or _natural_size(table, patient)
    if size not in ("adult", "neonatal"):
        raise InputError(f'size = {size!r} should be "adult" or "neonatal".', where=source)
    kind = KINDS.get(str(table.get("kind")), KINDS["lung"])  # An unknown kind is refused below.
    ventilator = _ventilator_for(patient, not kind.has_gas)
    dotted = flatten(table)
    if dotted.get("breathing.log") or dotted.get("breathing.source") == "pattern":
        ventilator["mode"] = "cpap"  # A prescribed flow cannot yield to a breath.
    bench: Table = {"ventilator": ventilator}
    if kind.has_test_lung:
        bench["test_lung"] = _test_lung_like(patient)
        if ventilator.get("mode") == "psv":
            ventilator["mode"] = "pc"  # A passive lung would trigger nothing.
    if kind.has_sealed_piston and size == "adult" and "devices.co2_dosing.driver" not in dotted:
        bench["piston"] = {"residual_ml": 200.0}  # Only dosed CO2 needs a lung's volume to mix in.
    defaults = merge(NEONATAL if size == "neonatal" else {}, {"bench": bench})
    settings = checked(RigSettings, merge(defaults, chosen), source)
    if settings.breathing.source == "auto":
        breathing = settings.breathing.model_copy(update={"source": _source(settings, patient)})
        settings = settings.model_copy(update={"breathing": breathing})
    check_roles(settings, source)
    return Rig(settings, patient, table, source)


def _natural_size(table: Table, patient: PatientSpec) -> str:
    """A simulated piston takes the patient's size. A real one's limits never follow the patient."""
    piston = flatten(table).get("devices.flow_generator.port", "sim")
    return patient.size if piston == "sim" else "adult"


def _breathes(patient: PatientSpec) -> bool:
    effort = getattr(patient.parameters, "effort", None)
    return effort is None or effort.kind != "none"


def _source(settings: RigSettings, patient: PatientSpec) -> str:
    if settings.breathing.log:
        return "log"
    return "patient" if KINDS[settings.kind].has_ventilator or _breathes(patient) else "pattern"


def _ventilator_for(patient: PatientSpec, no_gas: bool) -> Table:
    """Settings that suit the patient, for whatever the rig file leaves unset."""
    suited: Table = dict(patient.ventilator)
    if "mode" not in suited and (no_gas or _breathes(patient)):
        suited["mode"] = "psv" if _breathes(patient) else "pc"
    if no_gas and "gain_ml_s_cmh2o" not in suited:
        suited |= _first_order_law(patient)
    return suited


def _at_rest(patient: PatientSpec) -> tuple[float, float]:
    model = patient.build()
    model.settle(5.0)
    return model.tangent()[:2]


def _test_lung_like(patient: PatientSpec) -> Table:
    r_cmh2o_s_l, c_ml_cmh2o = _at_rest(patient)
    return {
        "r_cmh2o_s_l": round(min(max(r_cmh2o_s_l, 0.5), 500.0), 2),
        "c_ml_cmh2o": round(min(max(c_ml_cmh2o, 0.1), 300.0), 2),
    }


def with_test_lung(rig: Rig) -> Rig:
    """A copy whose test lung is like its patient, in whatever the file leaves unset."""
    given = rig.table.get("bench", {}).get("test_lung", {})
    return rig.adjusted({"bench.test_lung": _test_lung_like(rig.patient) | given})


def _first_order_law(patient: PatientSpec) -> Table:
    """A K and tau that give a patient outside the paper a well-damped loop of 20 rad/s."""
    r_cmh2o_s_l, c_ml_cmh2o = _at_rest(patient)
    resistance = r_cmh2o_s_l / 1000
    per_second = min(20.0 / resistance, 4000.0)
    # 1 / K acts as a resistance in series, and makes up what critical damping lacks.
    lacking = 2 / math.sqrt(per_second * c_ml_cmh2o) - resistance
    gain = 1 / max(lacking, 1 / (0.8 * per_second))
    return {"gain_ml_s_cmh2o": round(gain, 1), "lag_s": max(round(gain / per_second, 3), 0.01)}
