"""`simulate`."""

import contextlib
import os
import statistics
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...messages.errors import BadInput
from ..output import as_json, print_json, say, show, table

if TYPE_CHECKING:
    from ...sim.night import Report


def _summary(reports: list["Report"]) -> dict[str, Any]:
    faults = sum((report.faults for report in reports), Counter[str]())
    times: dict[str, list[float]] = defaultdict(list)
    for report in reports:
        for kind, seconds in report.recoveries.items():
            times[kind] += seconds
    violations = [(report, violation) for report in reports for violation in report.violations]
    return {
        "runs": len(reports),
        "faults": dict(sorted(faults.items())),
        "recoveries": {
            kind: {
                "count": len(each),
                "median_seconds": round(statistics.median(each), 1),
                "max_seconds": round(max(each), 1),
            }
            for kind, each in sorted(times.items())
        },
        "wrongful_kills": sum("killed" in violation.what for _, violation in violations),
        "unsafe_keystrokes": sum(violation.keystroke for _, violation in violations),
        "violations": [
            {"seed": report.seed, "promise": violation.promise, "message": str(violation)}
            for report, violation in violations
        ]
        + [{"seed": report.seed, "promise": None, "message": bug} for report in reports for bug in report.bugs[:1]],
    }


def _show(summary: dict[str, Any], reports: list["Report"]) -> None:
    from ...policy.durations import show_duration

    say(f"Faults injected: {sum(summary['faults'].values())}")
    show(table(["", ""], ([f"{count:>6}", fault] for fault, count in summary["faults"].items())))
    rows = (
        [kind, str(each["count"]), show_duration(each["median_seconds"]), show_duration(each["max_seconds"])]
        for kind, each in summary["recoveries"].items()
    )
    show("", table(["RECOVERED FROM", "TIMES", "MEDIAN", "LONGEST"], rows), "")
    say(f"Wrongful kills: {summary['wrongful_kills']}. Unsafe keystrokes: {summary['unsafe_keystrokes']}.")
    for violation in summary["violations"][:20]:
        say(f"seed {violation['seed']}: {violation['message']}")
    if first := next((report for report in reports if report.violations), None):
        say(f"\nWhat led to the first violation of seed {first.seed}:")
        rows = (
            [f"{e.t:.2f}", f"{e.sender} → {e.receiver}", e.type or e.kind, str(e.data)[:200]] for e in first.evidence
        )
        show(table(["", "", "", ""], rows))
    elif not summary["violations"]:
        say(f"All ten promises held in {len(reports)} run{'s' * (len(reports) != 1)}.")


@click.command()
@click.option("--seed", type=int, default=1, help="Of the first run. Default: 1.")
@click.option("--runs", type=click.IntRange(1, 1_000_000), default=1, help="With consecutive seeds. Default: 1.")
@click.option("--agents", type=click.IntRange(1, 1000), default=8, help="Default: 8.")
@click.option("--hours", type=click.FloatRange(0, 1000, min_open=True), default=8.0, help="Default: 8.")
@click.option(
    "--jobs", type=click.IntRange(1, 256), default=os.cpu_count() or 1, help="Runs at once. Default: one a core."
)
@click.option("--trace", type=click.Path(dir_okay=False, path_type=Path), help="Record every message of one run.")
@as_json
@click.pass_context
def simulate(
    context: click.Context,
    seed: int,
    runs: int,
    agents: int,
    hours: float,
    jobs: int,
    trace: Path | None,
    as_json: bool,
) -> None:
    """Check the promises through simulated nights.

    With --town it uses that town's thresholds, and otherwise the defaults. It exits 1 if a promise is broken.

    \b
    Example:
      townwatch simulate --seed 7 --runs 20
    """
    from ...config.read import load
    from ...kinds import load_profiles
    from ...messages.config import Config
    from ...sim import night

    if trace and runs > 1:
        raise BadInput("--trace records one run; give that run's --seed and leave out --runs")
    config = load(context.obj, os.environ)[0] if context.meta.get("town given") else Config()
    with contextlib.ExitStack() as stack:
        sink = stack.enter_context(trace.open("wb")).write if trace else None
        run = partial(night.simulate, config=config, profiles=load_profiles(), agents=agents, hours=hours, trace=sink)
        seeds = range(seed, seed + runs)
        results: Iterator[Report] = map(run, seeds)
        if min(runs, jobs) > 1:
            pool = ProcessPoolExecutor(min(runs, jobs))
            stack.callback(pool.shutdown, cancel_futures=True)
            results = pool.map(run, seeds)
        hidden = not sys.stderr.isatty()
        reports = list(stack.enter_context(click.progressbar(results, runs, "Simulating", hidden, file=sys.stderr)))
    summary = _summary(reports)
    print_json(summary) if as_json else _show(summary, reports)
    sys.exit(bool(summary["violations"]))
