import pytest

from bnp.files import delimited, read_points


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="data.txt"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return write


@pytest.fixture(scope="module", params=["small", "bulk"])
def read(request, write):
    """Reads some content, once as a small file is read and once as a large one is."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "bulk":
            patch.setattr(delimited, "_CELLS_FOR_PANDAS", 0)
        yield lambda content, **options: read_points(write(content), **options)
