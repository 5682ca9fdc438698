"""Simplex gateware for flash ADC calibration, in MyHDL."""
