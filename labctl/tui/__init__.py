"""The terminal UI. It listens to a run's events, and calls the API that the command line calls."""

from labctl.tui.launch import run_tui

__all__ = ["run_tui"]
