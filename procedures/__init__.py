"""The shipped procedures. They use only the public API, so any of them is an example to copy."""
