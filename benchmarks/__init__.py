"""labctl beside the solvers that a user could pick instead. docs/performance.md has the method."""
