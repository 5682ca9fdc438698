"""The virtual bench: instruments and devices served on loopback, on shared seeded physics."""
