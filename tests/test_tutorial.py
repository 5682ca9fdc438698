import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def shell(command, folder):
    program, *arguments = shlex.split(command)
    done = subprocess.run(
        [sys.executable, "-m", program, *arguments], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def test_the_tutorial_runs_as_printed(tmp_path):
    printed = ""
    for name, language, block in re.findall(r"(?:Save as `(\S+)`:\s+)?```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language == "sh":
            printed += "".join(shell(command, tmp_path) for command in block.splitlines())
        else:
            (tmp_path / name).write_text(block, encoding="utf-8")
    assert "The new settings are kept" in printed and "2 passed" in printed and "100.0%" in printed


@pytest.mark.slow
def test_the_starter_runs_as_its_comments_say(tmp_path):
    shell("labctl new leakage", tmp_path)
    said = "".join(path.read_text(encoding="utf-8") for path in sorted(tmp_path.iterdir()) if path.is_file())
    commands = re.findall(r"`((?:labctl|pytest) [^`]*-sim[^`]*)`", said)
    assert len(commands) == 3
    assert all("pass" in shell(command, tmp_path).lower() for command in commands)
    assert "leakage.py:leakage" in shell("labctl procedures", tmp_path)
