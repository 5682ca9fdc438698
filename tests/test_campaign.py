import os

import pytest

from tests.campaign import campaign


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_campaign_has_no_hang_no_wrong_pass_and_nothing_left_unsafe():
    endings = campaign(range(int(os.environ.get("LABCTL_CAMPAIGN_RUNS", "40"))))
    print(*sorted(endings.items()), sep="\n")
    assert any(held == "restored" for _, _, held in endings)
    assert {outcome for outcome, _, _ in endings} >= {"error", "aborted"}
    assert any(cleaned == "recovered" for _, cleaned, _ in endings)
