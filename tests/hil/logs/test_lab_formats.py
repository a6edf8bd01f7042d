"""Files from MATLAB, Biopac, HDF5, Löwenstein and the ASL, and those that cannot be read."""

import gzip
import re
import struct

import h5py
import numpy as np
import pytest
import xlsxwriter
from pytest import approx
from scipy.io import savemat

from hil.base.errors import InputError
from hil.logs import read
from tests.support.logs import csv_text, volume_control

TRUTH = volume_control(3)
TIME, PAW, FLOW, VOLUME = (TRUTH[n] for n in ("time_s", "paw_cmh2o", "flow_ml_s", "volume_ml"))
ASL_HEADINGS = [
    "Time (sec)",
    "Airway Pressure (cmH2O)",
    "Chamber 1 Volume (L)",
    "Chamber 2 Volume (L)",
    "Total Volume (L)",
]
ASL_ROWS = np.c_[TIME, PAW, VOLUME / 1000, 0 * TIME, VOLUME / 1000]


def matlab_vectors(path):
    savemat(path, {"run": {"paw_cmh2o": PAW, "flow_l_min": 0.06 * FLOW, "fs": 100.0}, "note": "x"})


def matlab_from_biopac(path):
    matrix = {
        "data": np.c_[PAW, FLOW / 1000],
        "labels": ["Paw ", "Flow"],
        "units": ["cmH2O", "L/s  "],
    }
    savemat(path, matrix | {"isi": 10.0, "isi_units": "ms"}, do_compression=True)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = 100
        for name, values, unit in (("pressure", PAW, "cmH2O"), ("flow", FLOW / 1000, "L/s")):
            file.create_dataset(f"waves/{name}", data=values).attrs["units"] = unit
        file["trend"] = np.arange(5.0)


def matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["time_s"], file["paw_cmh2o"], file["flow_ml_s"] = TIME[None], PAW[None], FLOW[None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def biopac(path):
    content = struct.pack("<hiihhhd", 0, 38, 2000, 2, 0, 0, 10.0).ljust(2000, b"\0")
    for name, unit in ((b"Paw", b"cmH2O"), (b"Flow", b"L/sec")):
        fields = 300, 0, name, 0, 0, 0.0, 1.0, unit, len(TIME), 1.0, 0.0
        content += struct.pack("<ih40sihdd20sidd", *fields).ljust(300, b"\0")
    content += struct.pack("<6h", 4, 0, 8, 1, 8, 1) + np.c_[PAW, FLOW / 1000].tobytes()
    path.write_bytes(content + bytes(200))


def loewenstein(path):
    def each(width, *cells):
        return "".join(f"{cell:<{width}}" for cell in cells)

    header = f"{1:<168}01.02.2622.00.00{1024:<52}{-1:<8}{1:<8}{3:<4}"
    header += each(16, "Pressure", "Level", "RespFlow") + each(80, "", "", "")
    header += each(8, "cmH2O", "%", "ml/s", -327.68, 0, -3276.8, 327.67, 255, 3276.7)
    header += each(8, -32768, 0, -32768, 32767, 255, 32767) + each(80, "", "", "")
    header += each(8, 100, 1, 100) + each(32, "#2", "#1", "#2")
    paw, flow = (np.round(each).astype("<i2").reshape(-1, 100) for each in (100 * PAW, 10 * FLOW))
    records = (a.tobytes() + b"\xc8" + b.tobytes() for a, b in zip(paw, flow, strict=True))
    path.write_bytes(header.encode() + b"".join(records))


def asl_text(path):
    rows = "".join("".join(f" {cell:.5f} " for cell in row) + "\n" for row in ASL_ROWS)
    path.write_text("Raw data\n" + "\t".join(ASL_HEADINGS) + "\n\n" + rows)


def asl_binary(path):
    header = "\r\n".join(["Raw data", *ASL_HEADINGS, ""]).encode().ljust(500)
    path.write_bytes(header + ASL_ROWS.astype(">f4").tobytes())


def matlab_durations(path):
    text = csv_text(TRUTH, "Time,Paw (cmH2O),Flow (L/min)")
    path.write_text(re.sub(r"(?m)^([\d.]+),", r"\1 sec,", text))


def quoted_line_breaks(path):
    lines = csv_text(TRUTH, 'Time (s),"Paw\n(cmH2O)",Flow (L/min),Note').splitlines()
    lines[2:] = [f"{line},ok" for line in lines[2:]]
    lines[50] = lines[50].replace("ok", '"suction, ""deep""\n\n12 Fr"')
    lines[60] = lines[60].replace("ok", '5" hose')
    path.write_text("\n".join(lines) + "\n")


def workbook(path, stray="", text=False):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time_s", "paw_cmh2o", "flow_ml_s"])
        sheet.write_column(1, 0, TIME)
        sheet.write_column(1, 1, [f"{x:.2f}".replace(".", ",") for x in PAW] if text else PAW)
        sheet.write_column(1, 2, FLOW)
        if stray:
            sheet.write(stray, "x")


WRITERS = {
    "a.mat": matlab_vectors,
    "b.mat": matlab_from_biopac,
    "c.mat": matlab_7_3,
    "a.h5": hdf5,
    "a.acq": biopac,
    "a.wmedf": loewenstein,
    "a.rwa": asl_text,
    "a.rwb": asl_binary,
    "a.csv": matlab_durations,
    "b.csv": quoted_line_breaks,
    "a.xlsx": lambda path: workbook(path, text=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_signals_and_is_refused_plainly_when_cut_short(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    recording = read(path)
    assert recording.rate_hz == approx(100) and recording["paw_cmh2o"] == approx(PAW, abs=0.01)
    assert np.median(np.abs(recording["flow_ml_s"] - FLOW)) < 1
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(InputError):
        read(path)


@pytest.mark.parametrize("cell", ["Z20000", "JA2001"])
def test_a_stray_cell_is_named_and_its_sheet_is_not_filled_out_to_it(tmp_path, cell):
    workbook(tmp_path / "log.xlsx", stray=cell)
    recording = read(tmp_path / "log.xlsx")
    assert len(recording) == len(TIME) and cell in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.adicht", b"\x01\x02" * 99, "LabChart.*Export"),
        ("a.Poly5", b"POLY SAMPLE FILEversion 2.03\r\n\x1a", "Poly5.*EDF"),
        ("a.txt", b'{"flow": [1, 2, 3]}', "JSON.*csv"),
        ("a.xyz", b"\x01\x02" * 99, r"\.xyz.*Export it as CSV"),
        ("a.gz", gzip.compress(bytes(10**6)) * 3000, "NUL bytes"),
    ],
    ids=["adicht", "poly5", "json", "unknown", "nuls"],
)
def test_what_cannot_be_read_is_named_with_what_to_do(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(tmp_path / name)


def test_compare_advises_no_option_that_it_lacks(cli, tmp_path):
    (tmp_path / "log.csv").write_text(csv_text(TRUTH, "a,b,c"))
    assert "--column" in cli("replay", "log.csv").stderr
    said = cli("compare", "log.csv", "log.csv").stderr
    assert "hil export" in said and "--" not in said
