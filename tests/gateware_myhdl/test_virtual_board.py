import subprocess
import sys
from contextlib import closing

import pytest

from gateware_myhdl.virtual_board import VirtualBoard
from instruments.fpga import Fpga
from labctl.offload import select_on_fpga


def test_a_board_that_nobody_talks_to_loads_nothing():
    script = (
        "import sys; from gateware_myhdl.virtual_board import VirtualBoard\n"
        "with VirtualBoard(): pass\n"
        "print({'myhdl', 'numpy', 'gateware_myhdl.simulators'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache with XDG_CACHE_HOME")
def test_with_no_compiler_myhdl_answers_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CXX", str(tmp_path / "absent"))
    told = []
    with VirtualBoard(notify=told.append) as board, closing(Fpga(board.url)) as fpga:
        result = select_on_fpga(fpga, [0.3, 0.1, 0.8], 0, 1)
    assert result.selection.enabled.tolist() == result.optimum.enabled.tolist() != []
    assert len(told) == 1 and "MyHDL's own simulator" in told[0] and "No C++ compiler" in told[0]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache with XDG_CACHE_HOME")
def test_the_link_outlasts_the_first_build_which_two_boards_share(tmp_path, monkeypatch):
    from concurrent.futures import ThreadPoolExecutor

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def connect(_):
        told = []
        with VirtualBoard(notify=told.append) as board, closing(Fpga(board.url, timeout=0.5)):
            return told

    with ThreadPoolExecutor(2) as pool:
        assert all("Compiling" in told[0] and "Verilator" in told[1] for told in pool.map(connect, range(2)))
    assert len([path for path in tmp_path.rglob("tree-*") if not path.suffix]) == 1
    assert connect(None) == ["The virtual FPGA runs the tree core's generated Verilog in Verilator."]


def test_a_board_serves_one_host_after_another():
    with VirtualBoard() as board:
        for thresholds in ([0.5], [0.3, 0.7]):
            with closing(Fpga(board.url)) as fpga:
                assert len(select_on_fpga(fpga, thresholds, 0, 1).selection.enabled) == len(thresholds)
