"""A scope record as a table that `labctl waveform show` and spreadsheets read."""

import io

import numpy as np

from labctl.runs.record import RunRecord


def waveform_csv(record: RunRecord, capture: str) -> str:
    arrays, text = record.capture(capture), io.StringIO()
    time = arrays["start"] + arrays["interval"] * np.arange(len(arrays["volts"]))
    text.write(f"# labctl run {record.id}{' (SIMULATED)' * record.simulated}\ntime_s,voltage_v\n")
    np.savetxt(text, np.column_stack([time, arrays["volts"]]), ("%.12e", "%.7g"), ",")
    return text.getvalue()
