import os

import pytest

from tests.campaign import campaign


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_short_campaign_has_no_hang_no_wrong_pass_and_nothing_left_unsafe():
    endings = campaign(range(40))
    assert {outcome for outcome, _, _ in endings} >= {"error", "aborted"}
    assert any(cleaned == "recovered" for _, cleaned, _ in endings)
