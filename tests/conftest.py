import signal

import pytest
from hypothesis import settings

from bnp.solvers.heuristics.incumbent import Incumbent

pytest.register_assert_rewrite("tests.support")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def no_swap_search(monkeypatch):
    """Leave the tree to find the optimum, so that a bound which is too high cannot hide."""
    for name in ("search", "graft", "breed"):
        monkeypatch.setattr(Incumbent, name, lambda *_, **__: None)


@pytest.fixture(autouse=True, scope="session")
def default_ctrl_c():
    """A shell's background jobs inherit an ignored SIGINT, which the solver would respect."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
