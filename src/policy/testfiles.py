"""Which files are tests. An agent that cannot make its tests pass may change them instead."""

import re

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_ANYWHERE = (
    "test tests spec specs testdata testsuite testcase testcases unittest unittests doctest doctests tst "
    "conftest fixtures snapshots snap golden mocks "
    "pytest tox jest vitest mocha mocharc karma cypress playwright phpunit rspec bats"
)
"""Tests, what they expect, and the settings of their runners."""
_TESTS = frozenset(_ANYWHERE.split())
_FOLDERS = frozenset({"t", "testing"})
_PROSE = (".md", ".mdx", ".rst", ".adoc", ".pdf")
_ENDINGS = (".t", ".feature", "IT.java", "IT.kt", "_SUITE.erl", ".cy.js", ".cy.ts")


def is_test(path: str) -> bool:
    """By the whole words of its path, so `UserTest.java` is one and `latest.py` is not."""
    if path.lower().endswith(_PROSE):  # a specification or a page on testing, unless it lies among the tests
        return any(is_test(folder) for folder in path.split("/")[:-1] if "spec" not in folder.lower())
    words = (word.lower() for word in _WORDS.findall(re.sub("(?i)e2e", " test ", path)))
    return not _TESTS.isdisjoint(words) or not _FOLDERS.isdisjoint(path.split("/")[:-1]) or path.endswith(_ENDINGS)
