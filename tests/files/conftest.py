import pytest

from coxbreak._files import parsers


@pytest.fixture(params=["pandas", "arrow"])
def write(request, tmp_path, monkeypatch):
    """Writes text to a file, which each of the two parsers then reads."""
    monkeypatch.setattr(parsers, "_LARGE_BYTES", 0 if request.param == "arrow" else float("inf"))

    def write(text, encoding="utf-8"):
        path = tmp_path / "data.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return write
