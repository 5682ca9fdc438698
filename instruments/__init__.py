"""Roles, links and drivers for bench instruments and for the device under test."""
