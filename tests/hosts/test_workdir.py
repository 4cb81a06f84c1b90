import os
import subprocess
import time

import pytest

from townwatch.hosts.workdir import changes

EVENING = 1_700_000_000


def sh(directory, script, *, old=False):
    dates = dict.fromkeys(("GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"), f"{EVENING - 100} +0000") if old else {}
    commit = 'commit() { git add -A; git -c user.name=a -c user.email=a@b commit -qm "$1"; }; '
    subprocess.run(["sh", "-ec", commit + script], cwd=directory, env=os.environ | dates, check=True)
    for path in directory.rglob("*") if old else ():
        os.utime(path, (EVENING - 100,) * 2)


def read(directory, **options):
    return changes(str(directory), EVENING, **{"deadline": time.monotonic() + 60} | options)


def files(found):
    assert found.problem is None
    return [(each.path, each.deleted, each.committed) for each in found.files]


def test_it_finds_what_changed_since_whether_committed_or_not_with_tests_first(tmp_path):
    sh(tmp_path, "git init -q; touch a b same test_a; echo built > .gitignore; commit Old; touch stale", old=True)
    sh(tmp_path, "echo 1 > a; git add a; git -c user.name=a -c user.email=a@b commit -qm New")
    sh(tmp_path, "echo 1 > b; rm test_a; mkdir d; touch 'd/x y' built")
    found = read(tmp_path)
    assert files(found) == [("test_a", True, False), ("a", False, True), ("b", False, False), ("d/x y", False, False)]
    assert ([each.subject for each in found.commits], found.file_count, found.test_count) == (["New"], 4, 1)


def test_a_part_of_a_repository_has_only_its_own_changes(tmp_path, monkeypatch):
    sh(tmp_path, "git init -q; mkdir api web; touch api/a; commit Api; touch web/w; commit Web; touch api/b web/x")
    monkeypatch.setenv("GIT_DIR", "/nowhere")
    found = read(tmp_path / "api")
    assert (files(found), len(found.commits)) == ([("a", False, True), ("b", False, False)], 1)


def test_a_repository_without_a_commit_has_its_new_files(tmp_path):
    sh(tmp_path, "git init -q; touch a")
    assert files(read(tmp_path)) == [("a", False, False)]


@pytest.mark.parametrize("ignored", [None, "*", "code", "code/api/"])
def test_where_git_keeps_no_track_the_files_times_decide(tmp_path, ignored):
    sh(tmp_path, f"git init -q; echo '{ignored}' > .gitignore" if ignored else "")
    sh(tmp_path, "mkdir -p code/api/node_modules code/api/daemon; touch code/api/old", old=True)
    sh(api := tmp_path / "code/api", "touch new .hidden node_modules/x daemon/log")
    assert files(read(api, ignore=[f"{api}/daemon"])) == [("new", False, None)]


def test_without_the_git_program_the_files_times_decide(tmp_path, monkeypatch):
    sh(tmp_path, "git init -q; touch a; commit A")
    monkeypatch.setenv("PATH", "/nowhere")
    assert files(read(tmp_path)) == [("a", False, None)]


def test_what_could_not_be_read_is_said_and_not_taken_for_unchanged(tmp_path, monkeypatch):
    assert read(tmp_path / "gone").problem == "the directory is not there"
    assert "in time" in read(tmp_path, deadline=0).problem
    (tmp_path / ".git").write_text("nonsense")
    assert read(tmp_path).problem.startswith("git failed: ")
    sh(tmp_path, "printf '#!/bin/sh\\nexec sleep 60' > git; chmod +x git")
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    assert "in time" in read(tmp_path, deadline=time.monotonic() + 0.2).problem


@pytest.mark.parametrize("first", ["git init -q; touch a; commit Then", "touch a"])
def test_what_came_after_the_end_is_left_out(tmp_path, first):
    sh(tmp_path, first, old=True)
    sh(tmp_path, "touch b; test ! -d .git || commit Later; touch c")
    found = changes(str(tmp_path), EVENING - 200, until=EVENING, deadline=time.monotonic() + 60)
    assert [each.path for each in found.files] == ["a"] and "Later" not in [each.subject for each in found.commits]


def test_pages_are_no_tests_and_many_tests_leave_room_for_other_files(tmp_path):
    sh(tmp_path, "mkdir docs specs tests; touch docs/spec.md specs/a.md TESTS.md tests/out.md $(seq -f test_%g 500)")
    found = read(tmp_path)
    assert (found.test_count, len(found.files)) == (501, 500)
    assert [each.path for each in found.files if not each.test] == ["TESTS.md", "docs/spec.md", "specs/a.md"]
