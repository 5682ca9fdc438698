"""The `labctl` command."""

import sys


def main() -> None:
    try:
        from labctl.cli import main as run_command
    except ImportError as error:
        if not (error.name or "").startswith("instruments"):
            raise
        print(
            f"Error: the package `instruments` is not labctl's own ({error}). InstrumentKit "
            "installs one of the "
            "same name: install labctl in a virtual environment without it.",
            file=sys.stderr,
        )
        sys.exit(3)
    run_command()


if __name__ == "__main__":
    main()
