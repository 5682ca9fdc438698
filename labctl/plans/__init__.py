"""Plans of procedures, lots of parts, and their statistics."""
