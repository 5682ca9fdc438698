"""Channels, waveforms and thresholds, and what is measured on them."""
