import sys

import pytest

from labctl.errors import InputError
from labctl.files import text
from labctl.files.text import read_text

TEXT = "offset, µV\n0,1.5\n1,2.5\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    path = tmp_path / "a.csv"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.skipif(sys.platform == "win32", reason="Windows decodes in its own code page")
def test_a_stray_byte_leaves_the_rest_of_utf_8_alone(tmp_path):
    (tmp_path / "a").write_bytes("Ω 25 ".encode() + b"\xb0C")
    assert read_text(tmp_path / "a") == "Ω 25 °C"


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"PK\x03\x04\0\0" + bytes(range(256)), "binary"), (TEXT.encode("utf-16")[:-1], "cut short")],
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a")


def test_missing_files_folders_and_oversized_files_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "a")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    (tmp_path / "a").write_text("12345")
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 4)
    with pytest.raises(InputError, match="over the limit"):
        read_text(tmp_path / "a")
