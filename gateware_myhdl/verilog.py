"""A design as Verilog. The same source always gives the same bytes."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from gateware_myhdl.designs import Design
from gateware_myhdl.tools import myhdl_command, run_tool

MODULE = "labctl_solver"
# No memory is read before it is written, and Yosys would spend minutes unrolling the loops that clear them.
_MEMORY_CLEARING = re.compile(r"initial begin: INITIALIZE_\w+\n.*?\nend\n", re.DOTALL | re.IGNORECASE)
# MyHDL lists a combinational block's inputs in the order of a set, which differs from run to run.
_SENSITIVITY = re.compile(r"always @\((?!posedge).*?\)")


def write_verilog(design: Design, folder: Path) -> Path:
    with TemporaryDirectory() as scratch:
        run_tool("MyHDL", myhdl_command("convert", design), Path(scratch))
        text = Path(scratch, f"{MODULE}.v").read_text("utf-8")
    path = folder / f"{MODULE}.v"
    path.write_text(_SENSITIVITY.sub("always @*", _MEMORY_CLEARING.sub("", text)), "utf-8", newline="\n")
    return path
