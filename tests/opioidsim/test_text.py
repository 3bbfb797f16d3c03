import pytest

from compartmental.errors import InputError
from opioidsim._files.text import read_text, read_toml


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_encoding_and_newline_gives_the_same_text(tmp_path, encoding, newline):
    text = "Doña Ana – deaths\n2020\n"
    (tmp_path / "a").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (b"x" * 1001, "too large"),
        (bytes(range(256)), "binary"),
        (b"%PDF-1.7", "PDF"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
    ],
)
def test_unreadable_content_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", 1000)


def test_a_folder_and_a_missing_file_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 1000)
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent", 1000)


def test_toml_from_notepad_is_read(tmp_path):
    (tmp_path / "a").write_bytes('name = "it’s"\r\n[set]\r\nm = 0.5\r\n'.encode("utf-16"))
    assert read_toml(tmp_path / "a") == {"name": "it’s", "set": {"m": 0.5}}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("name = “wide”", "curly quotes"),
        ("m = 0,5", "decimals with a point"),
        ("m\u00a0= 1", "non-breaking"),
        ("m = −1", "plain minus"),
        ("m = 25%", "fraction"),
        ("m = .5", "digit on each side"),
        ("keep = True", "lower case"),
        ("name = wide", "needs straight quotes"),
        ("m: 1", "equals sign"),
        ("first = 2", "twice"),
        ("m = [1, 2", "closed"),
    ],
)
def test_a_slip_in_toml_is_located_and_explained(tmp_path, line, advice):
    (tmp_path / "a").write_text(f"first = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"(?s)line 2: .*{advice}"):
        read_toml(tmp_path / "a")


def test_windows_text_is_never_guessed_silently(tmp_path, caplog):
    path = tmp_path / "a"
    path.write_bytes("place\r\nDoña Ana – north\r\n".encode() + b"caf\xe9\r\n")
    with pytest.raises(InputError, match="line 3: byte 0xe9 is not UTF-8"):
        read_text(path, 1000)
    path.write_bytes("place\nОгайо\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2: .* unknown encoding"):
        read_text(path, 1000)
    path.write_bytes(b"place\ncaf\xe9\n")
    assert read_text(path, 1000) == "place\ncafé\n" and "line 2 is not UTF-8" in caplog.text
