import pytest

from cosim.readers.options import Reading
from cosim.readers.series import read_series


@pytest.fixture
def file_of(tmp_path):
    """Writes these lines, and returns the file."""

    def file_of(*lines):
        (tmp_path / "data").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "data"

    return file_of


@pytest.fixture
def read(file_of):
    def read(header, rows, **reading):
        return read_series(file_of(header, *rows), Reading(**reading))

    return read
