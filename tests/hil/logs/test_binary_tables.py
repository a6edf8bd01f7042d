"""Parquet and EDF files as other programs write them."""

from decimal import Decimal

import edfio
import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from pytest import approx

from hil.base.errors import InputError
from hil.logs import read
from hil.logs.context import LogContext
from hil.logs.exporting.files import write_recording
from tests.support.logs import volume_control

TRUTH = volume_control()
TIME, PAW, FLOW = (TRUTH[name] for name in ("time_s", "paw_cmh2o", "flow_ml_s"))
# Where the header of an EDF with two signals keeps these cells of the first.
RECORD_LENGTH, PHYSICAL_MIN, PHYSICAL_MAX, DIGITAL_MAX = 244, 464, 480, 512


@pytest.fixture
def parquet(tmp_path):
    def write_and_read(*named, **options):
        names, arrays = zip(*named, strict=True)
        pyarrow.parquet.write_table(pa.table(list(arrays), names=names), tmp_path / "a.parquet")
        return read(tmp_path / "a.parquet", **options)

    return write_and_read


@pytest.fixture
def edf(tmp_path):
    def write_and_read(cells):
        paw = {"label": "Paw", "physical_dimension": "cmH2O", "physical_range": (-0.5, 40.5)}
        flow = {"label": "Flow", "physical_dimension": "mL/s"}
        signals = [edfio.EdfSignal(PAW, 100, **paw), edfio.EdfSignal(FLOW, 100, **flow)]
        content = bytearray(edfio.Edf(signals, data_record_duration=0.5).to_bytes())
        for start, text in cells.items():
            content[start : start + 8] = text.ljust(8).encode()
        (tmp_path / "a.edf").write_bytes(content)
        return read(tmp_path / "a.edf")

    return write_and_read


@pytest.mark.parametrize(
    "stored", [np.float64, np.float32, lambda values: [Decimal(f"{x:.4f}") for x in values]]
)
def test_parquet_in_other_units_and_number_types(parquet, stored):
    columns = {"Time (ms)": 1000 * TIME, "Paw (hPa)": 0.980665 * PAW, "Flow (L/min)": 0.06 * FLOW}
    recording = parquet(*((name, stored(values)) for name, values in columns.items()))
    assert (recording.rate_hz, recording.warnings) == (100, [])
    for name in ("time_s", "paw_cmh2o", "flow_ml_s"):
        assert recording[name] == approx(TRUTH[name], abs=0.001)


def test_our_own_parquet_takes_a_unit(tmp_path):
    path = write_recording(TRUTH, tmp_path / "a.parquet")
    assert read(path, units={"flow": "mL/min"})["flow_ml_s"] == approx(FLOW / 60)


def test_the_second_of_two_parquet_columns_with_one_name(parquet):
    columns = ("time_s", TIME), ("flow_ml_s", 0 * FLOW), ("flow_ml_s", FLOW)
    assert parquet(*columns, columns={"flow": 3})["flow_ml_s"] == approx(FLOW)


@pytest.mark.parametrize("kind", ["text", "stamp", "time of day"])
def test_parquet_columns_of_text_and_time_are_read(parquet, kind):
    stamps = np.datetime64("2026-02-03T10:00") + np.round(1000 * TIME).astype("timedelta64[ms]")
    clock = pa.array(stamps).cast(
        {"text": pa.string(), "stamp": pa.timestamp("ms")}.get(kind, pa.time32("ms"))
    )
    flow = [f"{x:.2f}".replace(".", ",") for x in FLOW] if kind == "text" else FLOW
    recording = parquet(("time", clock), ("paw_cmh2o", PAW), ("flow_ml_s", flow))
    assert recording["flow_ml_s"] == approx(FLOW, abs=0.01)
    assert recording["time_s"] == approx(TIME, abs=1e-4)
    assert LogContext(recording).clock(TIME[1:2])[0].endswith("10:00:00.010")


def test_edf_with_decimal_commas(edf):
    recording = edf({RECORD_LENGTH: "0,5", PHYSICAL_MIN: "-0,5", PHYSICAL_MAX: "40,5"})
    assert (recording.rate_hz, recording.warnings) == (100, [])
    assert recording["paw_cmh2o"] == approx(PAW, abs=0.001)


@pytest.mark.parametrize(
    "cells",
    [{PHYSICAL_MAX: "-0.5"}, {PHYSICAL_MAX: ""}, {PHYSICAL_MIN: "nan"}, {DIGITAL_MAX: "-32768"}],
)
def test_an_edf_signal_with_no_scale_is_unknown(edf, cells):
    recording = edf(cells)
    assert np.isnan(recording["paw_cmh2o"]).all()
    assert recording["flow_ml_s"] == approx(FLOW, abs=0.05)
    assert "no usable scale for 'Paw'" in recording.warnings[0]


def test_edf_whose_records_last_no_time(edf):
    with pytest.raises(InputError, match="gives no sampling rate"):
        edf({RECORD_LENGTH: "0"})
