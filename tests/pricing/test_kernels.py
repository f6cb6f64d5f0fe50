"""Numba's cache, as an upgrade leaves it."""

import runpy

import pytest

KERNEL = "from pricing.kernels import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"


@pytest.mark.parametrize("ending", [b"", b"cpricing.regions\nNoLongerThere\n."])
def test_an_index_that_cannot_be_read_is_replaced(ending, tmp_path, monkeypatch):
    def fresh_kernel():
        return runpy.run_path(str(tmp_path / "doubling.py"))["twice"]

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "doubling.py").write_text(KERNEL)
    assert fresh_kernel()(2) == 4
    (index,) = tmp_path.rglob("*.nbi")
    version = index.read_bytes().partition(b"\x94.")
    index.write_bytes(version[0] + version[1] + ending)
    assert fresh_kernel()(3) == 6
    assert index.stat().st_size > 100
