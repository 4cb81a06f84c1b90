"""Watching real files, by the kernel and without it."""

import contextlib
import os
import sys
from pathlib import Path

import pytest
import trio

from townwatch.hosts import tripwire

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="inotify is Linux's")


@pytest.fixture
def wire():
    with contextlib.closing(tripwire.LocalTripwire()) as wire:
        yield wire


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "status.json").write_text("idle")
    return path


async def tripped(wire):
    with trio.fail_after(30):
        await wire.wait()
    return wire.tripped()


def replace(path):
    path.with_suffix(".new").write_text("busy")
    path.with_suffix(".new").replace(path)


def watches(wire):
    return Path(f"/proc/self/fdinfo/{wire._kernel[1]}").read_text().count("inotify wd:")


@on_linux
@pytest.mark.parametrize(
    "change", [lambda path: path.write_text("busy"), replace, os.remove, lambda path: path.rename(f"{path}.old")]
)
async def test_a_change_to_a_file_names_those_that_watch_it(wire, file, change):
    (other := file.with_name("other")).touch()
    for key, path in {"api": file, "web": file, "docs": other}.items():
        wire.lay(key, [str(path)])
    assert wire.tripped() == set()
    change(file)
    assert await tripped(wire) == {"api", "web"}
    assert wire.tripped() == set()


@on_linux
async def test_a_file_is_followed_into_directories_that_are_made_later_and_through_a_replacement(wire, tmp_path):
    path = tmp_path / "a/b/talk.jsonl"
    for step in path.parent.parent.mkdir, path.parent.mkdir, path.touch, lambda: replace(path), path.touch:
        wire.lay("api", [str(path)])
        wire.tripped()
        step()
        assert await tripped(wire) == {"api"}
    assert watches(wire) == 1


@on_linux
async def test_a_watch_is_given_back_with_its_last_key(wire, file):
    for key in "api", "web":
        wire.lay(key, [str(file)])
    wire.lay("api", ())
    file.write_text("busy")
    assert await tripped(wire) == {"web"}
    wire.lay("web", ())
    assert watches(wire) == 0


@on_linux
async def test_while_nothing_changes_nothing_wakes(autojump_clock, wire, file):
    wire.lay("api", [str(file), str(file.parent)])
    file.read_text()
    with trio.move_on_after(3600) as quiet:
        await wire.wait()
    assert quiet.cancelled_caught


@on_linux
async def test_when_the_kernel_drops_events_everybody_is_named(wire, file):
    most = int(Path("/proc/sys/fs/inotify/max_queued_events").read_text())  # noqa: ASYNC240
    if most > 100_000:
        pytest.skip("its queue is too long to fill")
    (other := file.with_name("other")).touch()
    wire.lay("quiet", [str(other)])
    wire.lay("api", [str(file)])
    with file.open("ab", buffering=0) as stream:
        for _ in range(most // 2 + 1):  # two equal events in a row would count as one
            stream.write(b".")
            os.utime(file)
    other.write_text("lost")
    assert "quiet" in wire.tripped() | wire.tripped()


@pytest.mark.parametrize("path", ["a\0b", "x" * 5000])
async def test_a_path_that_the_kernel_refuses_is_polled(autojump_clock, wire, tmp_path, path):
    wire.lay("api", [f"{tmp_path}/{path}"])
    assert await tripped(wire) == {"api"}


async def test_without_inotify_every_key_is_named_each_second(autojump_clock, monkeypatch, file):
    monkeypatch.setattr(tripwire, "_inotify", lambda: None)
    with contextlib.closing(tripwire.LocalTripwire()) as wire:
        wire.lay("api", [str(file)])
        wire.lay("web", [str(file)])
        wire.lay("web", ())
        assert (await tripped(wire), trio.current_time()) == ({"api"}, 1)
