"""Made-up breaths with known answers, and files in each log's layout that hold them."""

from datetime import datetime, timedelta

import numpy as np

from hil.records.recording import Recording


def volume_control(
    breaths=6, rate_hz=100, vt=400.0, r=10.0, c=40.0, peep=5.0, ti=0.8, pause=0.2, te=2.0
):
    """Constant flow, a pause and passive emptying, in closed form, half a second after a breath."""
    period, tau = ti + pause + te, r * c / 1000
    time_s = np.arange(round((breaths * period + 1) * rate_hz)) / rate_hz
    within = (time_s + 0.5 / rate_hz - 0.5) % period
    phase = np.select([within < ti, within < ti + pause], [1.0, 2.0], 0.0)
    left = vt * np.exp(-np.maximum(within - ti - pause, 0) / tau)
    volume = np.where(phase == 1, vt * within / ti, left)
    flow = np.select([phase == 1, phase == 2], [vt / ti, 0.0], -left / tau)
    paw = peep + r * flow / 1000 + volume / c
    signals = {"paw_cmh2o": paw, "flow_ml_s": flow, "volume_ml": volume, "phase": phase}
    return Recording({"time_s": time_s} | signals, float(rate_hz), source="made up")


def without(recording, *names):
    signals = {k: v.copy() for k, v in recording.signals.items() if k not in names}
    return Recording(signals, recording.rate_hz, source=recording.source)


def rows(recording):
    names = ("time_s", "phase", "paw_cmh2o", "flow_ml_s", "volume_ml")
    return zip(*(recording[name].tolist() for name in names), strict=True)


GERMAN = (
    "Zeit\tAtemphase\tPaw (cmH2O)\tFLOW (l/min)\tV (ml)\tTrigger",
    ("Exsp.", "Insp.", "Pause"),
)
RUSSIAN = (
    "Время\tФаза\tДавл. (см вод. ст.)\tПОТОК (л/мин)\tОбъём (мл)\tТриггер",
    ("выдох", "вдох", "пауза вдоха"),
)


def usb_header(tag, written, decimal="."):
    return (
        f"{tag}\nDatum\t{written:%d/%m/%y %H:%M:%S}\nDatei\t1.txt\nGerät\t123 \nSystem\t4.4 \n"
        "Version\t4.4.0 \nVortest\tBestanden\nLetzter Vortest\t01/02/26 08:00:00\n"
        "Date format\tdd/MM/yy\nLanguage setting\tde_DE\n"
        f"Decimal separator\t{'COMMA' if decimal == ',' else 'POINT'}\n==========\n"
    )


def usb_text(recording, language=GERMAN, decimal=".", start=datetime(2026, 2, 3, 10)):
    headings, words = language
    lines, before = [], 0.0
    for i, (time_s, phase, paw, flow, volume) in enumerate(rows(recording)):
        jitter_s = 0.002 * (i % 37 == 5)
        clock = f"{start + timedelta(seconds=time_s + jitter_s):%H:%M:%S:%f}"[:-3]
        numbers = f"{paw:.2f}\t{0.06 * flow:.2f}\t{volume:.2f}".replace(".", decimal)
        trigger = "\tFlow" if phase == 1 and before == 0 and time_s > 5 else ""
        lines.append(f"{clock}\t{words[int(phase)]}\t{numbers}{trigger}\n")
        before = phase
    written = start + timedelta(seconds=recording.duration_s + 1)
    settings = f"Modus\tVolumen, kontrolliert\nPEEP\t5{decimal}0\tcmH2O\nI:E\t1:2\t\n\n"
    top = usb_header("[REC]", written, decimal) + settings
    return f"{top}[DATA]\n{headings}\n{''.join(lines)}"


def csv_text(recording, header="Time (s),Pressure (cmH2O),Flow (L/min)"):
    lines = (f"{t:.2f},{paw:.2f},{0.06 * flow:.2f}\n" for t, _, paw, flow, _ in rows(recording))
    return header + "\n" + "".join(lines)


def sta_header(legend):
    rule = "%" * 80
    lines = [f"% Ch_{number:03} ({unit})   : {name}" for number, (unit, name) in legend.items()]
    return [rule, "%% DEVICE INFO:", "%% Log start: 2026-02-03:10:00:00.13", rule, *lines, rule]


def write_sta(folder, recording, with_clock=False, lines_per_file=500):
    legend = {0: ("ml / s", "Flow"), 1: ("cmH20", "Pressure"), 2: ("ml", "Volume")}
    legend[5] = ("mmHg", "CO2")
    lead = ["%% Time(ms)", "T(h:m:s.ms)"] if with_clock else ["%% Timestamp"]
    names = "\t".join([*lead, "Counter", *(f"Ch_{n:03}" for n in legend), "Phase"])
    lines = []
    for i, (time_s, phase, paw, flow, volume) in enumerate(rows(recording)):
        cells = [round(1000 * time_s), *["0:00:00.10"] * with_clock, i + i // 100]
        cells += [f"{flow:.1f}", f"{paw:.2f}", f"{volume:.1f}", 32511, (48, 16, 32)[int(phase)]]
        lines.append("\t".join(f"{cell:>12}" for cell in cells))
    folder.mkdir(exist_ok=True)
    for part, start in enumerate(range(0, len(lines), lines_per_file)):
        text = sta_header(legend) * (part == 0) + [
            names,
            *lines[start : start + lines_per_file],
            "",
        ]
        (folder / f"Curves_{part:08}.sta").write_bytes("\r\n".join(text).encode())
    return folder


def nta_text(recording):
    head = "% Servo Tracker 4.2\n% Pressure: 0.01 cmH2O\n% Flow: 0.0001 l/s\n% CO2 0.01 %\n"
    names = "%Timestamp\tDate\tTime\tB.Phase Pressure\tFlow\tEdi\tCO2\t\n"
    lines = (
        f"{500000 + round(10_000 * t)}\t2026-02-03\t10:00:{t:05.2f}\t{int(phase > 0)}\t"
        f"{round(100 * paw)}\t{round(10 * flow)}\t310\t9999\n"
        for t, phase, paw, flow, _ in rows(recording)
    )
    return head + names + "".join(lines)
