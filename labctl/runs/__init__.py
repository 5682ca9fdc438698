"""Procedures, the runner, its events and the run store."""
