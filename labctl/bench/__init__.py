"""Bench files, and the roles that they bind to drivers."""
