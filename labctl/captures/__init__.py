"""Measurements that take several instruments, for procedures to build on. Raw data goes into the run."""

from labctl.captures.adc import AdcSweep, sweep_adc
from labctl.captures.channel import ScopeResponse, channel_by_vna, response_by_scope

__all__ = ["AdcSweep", "ScopeResponse", "channel_by_vna", "response_by_scope", "sweep_adc"]
