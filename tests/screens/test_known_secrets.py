import re

import pytest

from tests.screens.drawn import terminal
from tests.screens.test_redact import SECRET, SHAPELESS, dialog
from townwatch.messages.host import Screen
from townwatch.screens.redact import excerpt, mask, secrets_in


@pytest.mark.parametrize("draw", [terminal, dialog])
@pytest.mark.parametrize("secret", ["plumtree", "open sesame please", SHAPELESS])
def test_a_known_secret_is_masked_wherever_it_stands(secret, draw):
    for offset in range(40):
        screen = Screen(draw(f"{'x' * offset} login -z{secret} now", "frobnicate", width=40))
        shown = re.sub(r"(\[masked\])+", "#", "".join(excerpt(screen, secrets=[secret]).split()))
        assert shown == f"{'x' * offset}login-z#nowfrobnicate", offset


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (f"$ login {SHAPELESS[:9]}…", "$ login [masked]…"),
        (f"{SHAPELESS[-9:]} now", "[masked] now"),
        (f"│ login {SHAPELESS[:50]} │\n│ {SHAPELESS[52:]:56} │", f"│ login [masked] │\n│ [masked]{' ' * 52} │"),
        ("curl example.com/?q=production%2F9%21", "curl example.com/?q=[masked]"),
        ("kubectl delete namespace production", "kubectl delete namespace production"),
    ],
)
def test_a_known_secret_is_masked_when_shortened_or_encoded_but_its_words_are_not(text, shown):
    assert mask(text, [SHAPELESS, "production/9!", "", " "]) == shown


@pytest.mark.parametrize(
    ("name", "held", "secrets"),
    [
        ("DEPLOY_TOKEN", "plumtree", ["plumtree"]),
        ("pgpassword", "open sesame", ["open sesame"]),
        ("REGISTRY_AUTH", "plumtree", ["plumtree"]),
        ("API_KEY_STAGING", "hunter2", ["hunter2"]),
        ("ANYTHING", SECRET, [SECRET]),
        ("ANYTHING", f"ghp_{SHAPELESS}", [f"ghp_{SHAPELESS}"]),
        ("ANYTHING", "9f86d081" * 4, ["9f86d081" * 4]),
        ("DATABASE_URL", "postgres://admin:plum%21tree@prod/shop", ["plum%21tree", "plum!tree"]),
        ("DB_DSN", "postgres://admin:plumtree@prod/shop", ["plumtree"]),
        ("JAVA_OPTS", "-Xmx1g -Ddb.password=plumtree", ["plumtree"]),
    ],
)
def test_the_secrets_of_an_environment_are_known_by_name_or_look(name, held, secrets):
    assert secrets_in({name: held}) == tuple(secrets)


def test_ordinary_variables_are_no_secrets():
    env = """
        PATH=/nix/store/Zq8x7Kp2Lm9Vt4Rw6Yb3Nc5Hd1Jf0GsX/bin:/bin HOME=/home/dev PWD=/workspace2 OLDPWD=/a USE_AUTH=true
        ANTHROPIC_MODEL=claude-sonnet-4-5-20250929 MODEL=meta-llama/Llama-3.3-70B-Instruct-Turbo MAX_TOKENS=128000
        ANTHROPIC_BASE_URL=http://127.0.0.1:8099/api SSH_AUTH_SOCK=/tmp/ssh-Zq8x7K/agent.1 TOKEN_FILE=token2.txt
        GOOGLE_APPLICATION_CREDENTIALS=/etc/key.json POSTGRES_PASSWORD=postgres API_KEY=x EMPTY_TOKEN= LANG=C.UTF-8
        GIT_COMMIT=4de161f0a3b94c5d8e7f60718293a4b5c6d7e8f9 TERM_SESSION_ID=bd870491-0bae-4a47-a594-9f6d86c5db46
        DESKTOP_SESSION=ubuntu AUTH_TYPE=oauth2 TOKENIZERS_PARALLELISM=false DB_DSN=postgres://admin@prod/shop
        CLAUDE_CODE_MAX_OUTPUT_TOKENS=128000 GIT_ASKPASS=askpass TERM=xterm-256color TOKEN_URL=https://example.com/t
    """
    assert secrets_in(dict(entry.split("=", 1) for entry in env.split())) == ()
