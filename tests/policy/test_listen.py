import pytest

from townwatch.messages.errors import BadInput
from townwatch.policy.listen import parse_listen


@pytest.mark.parametrize("text", ["9464", ":9464", " 9464 "])
def test_an_address_without_a_host_is_loopback(text):
    assert parse_listen(text) == ("127.0.0.1", 9464)


@pytest.mark.parametrize(("text", "host"), [("0.0.0.0:80", "0.0.0.0"), ("[::1]:80", "::1"), ("my-box:80", "my-box")])
def test_a_named_host_is_kept(text, host):
    assert parse_listen(text) == (host, 80)


@pytest.mark.parametrize("text", ["0", "65536", "localhost", "http://localhost:80", "::1:80", "80:"])
def test_anything_else_is_refused_with_an_example(text):
    with pytest.raises(BadInput, match='Write "9464"'):
        parse_listen(text)
