"""`make bench`, or `make bench ROWS="restart idle"`."""

import contextlib
import os
import platform
import signal
import sys
import time
from collections.abc import Collection, Iterator
from multiprocessing.pool import ThreadPool

import click
import msgspec

from . import report
from .churn import churn
from .commands import commands
from .dances import dances
from .dashboard import dashboard
from .deaths import deaths
from .dogs import dogs
from .figures import Figure
from .idle import discover, idle, streaming
from .lab import HERE
from .mailbox import mailbox
from .morning import morning
from .nights import nights
from .reaction import reaction
from .restart import restart
from .scale import scale

SHARING = {
    "queue": lambda: dances(1),
    "dances": lambda: dances(5, 20),
    "idle": idle,
    "streaming": streaming,
    "discover": discover,
    "churn": lambda: contextlib.nullcontext(lambda: list(churn())),
    "nights": lambda: contextlib.nullcontext(lambda: list(nights())),
}
"""The first five mostly wait, so they share their minutes. The others, which time nothing, follow as those end."""
ALONE = {row.__name__: row for row in (reaction, deaths, dogs, restart, scale, commands, mailbox, dashboard, morning)}
ROWS = list(dict.fromkeys(["reaction", *SHARING, *ALONE]))
RESULTS = HERE / "results.json"


class Row(msgspec.Struct):
    figures: list[Figure]
    seconds: int
    load: float
    """The machine's load average over the row's last minute."""


def _measure(names: Collection[str]) -> Iterator[tuple[str, Row]]:
    def finished(figures: list[Figure]) -> Row:
        return Row(figures, round(time.monotonic() - began), round(os.getloadavg()[0], 2))

    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        ready = {name: stack.enter_context(row()) for name, row in SHARING.items() if name in names}
        threads = stack.enter_context(ThreadPool(5))  # unlike an executor's, they let Ctrl-C through
        yield from zip(ready, threads.imap(lambda measure: finished(measure()), ready.values()), strict=True)
    for name, row in ALONE.items():
        if name in names:
            began = time.monotonic()
            yield name, finished(list(row()))


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(ROWS))
@click.option("--publish", is_flag=True, help="Measure nothing; put the latest result of each row in the manual.")
def main(names: Collection[str], publish: bool) -> None:
    """Run these rows, or all. Prints a table and JSON, which is also kept in bench/results.json."""
    kept = msgspec.json.decode(RESULTS.read_bytes(), type=dict[str, Row]) if RESULTS.exists() else {}
    if publish:
        if missing := [name for name in ROWS if name not in kept]:
            raise click.ClickException(f"no results yet; run `make bench ROWS='{' '.join(missing)}'`")
        return report.publish([figure for name in ROWS for figure in kept[name].figures])
    if platform.system() != "Linux":
        raise click.ClickException("the benchmarks read /proc and use network namespaces, so they need Linux")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # by way of the clean-up
    rows = {}
    for name, row in _measure(names or ROWS):
        click.echo(f"{name}: {row.seconds} s", err=True)
        rows[name] = row
        RESULTS.write_bytes(msgspec.json.format(msgspec.json.encode(kept | rows)))
    click.echo("\n\n".join(report.tables([each for row in rows.values() for each in row.figures]).values()) + "\n")
    return click.echo(msgspec.json.encode(rows))


if __name__ == "__main__":
    main()
