"""Channels with closed-form pulses, and a Touchstone writer that shares no code with the reader."""

import numpy as np
from scipy.special import ndtr

SWEEP = np.arange(0, 201) * 200e6
BAUD = 10.3125e9
SIGMA = 25e-12
DELAY = 1e-9


def gaussian(frequency, gain=0.8, delay=DELAY, sigma=SIGMA):
    return gain * np.exp(-2 * (np.pi * frequency * sigma) ** 2 - 2j * np.pi * frequency * delay)


def gaussian_pulse(time, baud=BAUD, gain=0.8, delay=DELAY, sigma=SIGMA):
    return gain * (ndtr((time - delay) / sigma) - ndtr((time - delay - 1 / baud) / sigma))


def times(channel):
    return channel.start + np.arange(channel.pulse.shape[2]) / (channel.baud * channel.samples_per_symbol)


def reciprocal(ports, paths):
    """S-parameters from {(port, port): response}, with ports from 1."""
    s = np.zeros((len(next(iter(paths.values()))), ports, ports), complex)
    for (a, b), response in paths.items():
        s[:, a - 1, b - 1] = s[:, b - 1, a - 1] = response
    return s


def data_lines(frequency, rows, form="RI"):
    """`rows[f]` is a list of matrix rows, each starting a line and wrapping after four values."""
    pairs = {
        "RI": lambda z: (z.real, z.imag),
        "MA": lambda z: (abs(z), np.degrees(np.angle(z))),
        "DB": lambda z: (20 * np.log10(abs(z) + 1e-30), np.degrees(np.angle(z))),
    }[form]
    lines = []
    for f, matrix in zip(frequency, rows, strict=True):
        chunks = [row[start : start + 4] for row in matrix for start in range(0, len(row), 4)]
        text = [" ".join(f"{part:.12g}" for z in chunk for part in pairs(z)) for chunk in chunks]
        lines.append(f"{f:.12g} " + "\n".join(text))
    return "\n".join(lines) + "\n"


def write_touchstone(path, frequency, s, unit="Hz", form="RI", ohms=50, parameter="S"):
    scale = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}[unit.lower()]
    rows = s.transpose(0, 2, 1).reshape(-1, 1, 4) if s.shape[1] == 2 else s
    path.write_text(
        f"! test\n# {unit} {parameter} {form} R {ohms}\n" + data_lines(frequency / scale, rows, form)
    )
    return path


def write_line(path, response=None):
    return write_touchstone(
        path, SWEEP, reciprocal(2, {(1, 2): gaussian(SWEEP) if response is None else response})
    )
