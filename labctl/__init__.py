"""Hardware-in-the-loop lab automation: capture, solve, write, verify."""
