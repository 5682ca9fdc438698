"""Measurements that take several instruments, for procedures to build on. Raw data goes into the run."""

from labctl.captures.adc import AdcSweep, sweep_adc
from labctl.captures.channel import ScopeResponse, channel_by_vna, response_by_generator, response_by_scope
from labctl.captures.figures import figure_reader, unrecorded
from labctl.captures.knobs import Knobs

__all__ = [
    "AdcSweep",
    "Knobs",
    "ScopeResponse",
    "channel_by_vna",
    "figure_reader",
    "response_by_generator",
    "response_by_scope",
    "sweep_adc",
    "unrecorded",
]
