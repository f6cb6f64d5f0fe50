import os
import signal

import pytest
from hypothesis import settings

from bnp.params import Params, SearchParams, tuned

pytest.register_assert_rewrite("tests.support")


_EXAMPLES = 60 if os.environ.get("BNP_FULL_TESTS") else 25
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=_EXAMPLES
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def default_ctrl_c():
    """A shell's background jobs inherit an ignored SIGINT, which the solver would respect."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def no_local_search():
    """Leave the tree to find the optimum, so that a bound which is too high cannot hide."""
    with tuned(Params(search=SearchParams(local_search=False))):
        yield
