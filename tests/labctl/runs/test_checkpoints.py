import json

from labctl import Receiver, Run, run_procedure


def test_a_failure_rolls_back_to_the_checkpoint_which_the_journal_holds(virtual, labctl_home):
    truth, bench = virtual(lines=1)
    journalled, changes = [], []

    def search(run: Run, dut: Receiver):
        with run.adjust(dut, ["termination"]) as change:
            changes.append(change)
            dut.write("termination", 30)
            change.checkpoint()
            dut.write("termination", 40)
            change.revert()
            run.measure("reverted", dut.read("termination"))
            dut.write("termination", 60)
            run.measure("bad", 1, high=0)
            change.checkpoint()
            (journal,) = (labctl_home / "journals").glob("*.json")
            journalled.append(json.loads(journal.read_text())["devices"]["dut_receiver"]["fields"])

    record = run_procedure(search, bench, yes=True)
    assert (record.outcome, record.measurements["reverted"]) == ("fail", 30)
    assert (truth.board.receiver.knobs["termination"], changes[0].kept) == (30, True)
    assert journalled == [{"termination": 30 - 25}]
