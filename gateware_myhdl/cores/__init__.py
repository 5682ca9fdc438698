"""The two simplex machines."""
