"""Every kind of log, by the name that `--format` takes. The first to recognise a file reads it."""

from hil.logs.formats import (
    arrays,
    asl_raw,
    biopac,
    delimited,
    edf,
    labchart,
    parquet,
    pb840,
    tracker_logs,
    usb_recording,
)

FORMATS = {
    "edf": edf.EDF,
    "parquet": parquet.PARQUET,
    "matlab": arrays.MATLAB,
    "hdf5": arrays.HDF5,
    "biopac": biopac.BIOPAC,
    "asl-raw": asl_raw.ASL_RAW,
    "servo-usb": usb_recording.SERVO_USB,
    "servo-sta": tracker_logs.SERVO_STA,
    "servo-nta": tracker_logs.SERVO_NTA,
    "labchart": labchart.LABCHART,
    "pb840": pb840.PB840,
    "table": delimited.TABLE,
}
