import pytest

from townwatch.messages.errors import BadInput
from townwatch.store.text import decode, encode_like

TEXT = '# café\ncwd = "日本"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize(("mark", "end"), [("", "\n"), ("\ufeff", "\r\n"), ("", "\r")])
def test_every_unicode_form_reads_alike_and_is_written_back_as_it_was(encoding, mark, end):
    data = (mark + TEXT.replace("\n", end)).encode(encoding)
    assert decode(data, "f") == TEXT
    assert encode_like(TEXT, data) == data


def test_a_legacy_code_page_is_refused_with_its_line():
    with pytest.raises(BadInput, match=r"a\.toml, line 2: byte 0xe9 .* Save it as UTF-8"):
        decode("one\ncafé\n".encode("cp1252"), "a.toml")


def test_utf16_that_was_cut_short_is_refused():
    with pytest.raises(BadInput, match="cut short"):
        decode(TEXT.encode("utf-16")[:-1], "f")


def test_a_stray_nul_does_not_make_utf8_look_wide():
    assert decode(b"some text\0 and more", "f") == "some text\0 and more"
