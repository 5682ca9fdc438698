"""Blind equalization: taps from live traffic, with no training pattern."""

from labctl.solvers.blind._equalizer import BlindEqualizer, blind_equalizer
from labctl.solvers.blind._eye import SampledEye, peak_distortion, residual_isi, sampled_eye

__all__ = [
    "BlindEqualizer",
    "SampledEye",
    "blind_equalizer",
    "peak_distortion",
    "residual_isi",
    "sampled_eye",
]
