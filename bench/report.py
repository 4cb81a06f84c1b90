"""The figures as a table and a plot, and their place in the manual."""

import re
from collections.abc import Sequence

from .figures import Figure
from .lab import HERE

MANUAL, PLOT = HERE.parent / "docs/performance.md", HERE.parent / "docs/performance.svg"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(figures: Sequence[Figure]) -> str:
    rows = [("Benchmark", "townwatch", "Beside", "Ratio", "Target")]
    for each in figures:
        target = "" if each.limit is None else f"≤ {each.limit:g}, {'**missed**' if each.missed else 'met'}"
        ours, theirs = (f"{_number(value)} {each.unit}" for value in (each.ours, each.theirs))
        rows.append((each.name, ours, f"{each.beside}: {theirs}", _number(each.ratio), target))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, tuple("-" * width for width in widths))
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _plot(figures: Sequence[Figure]) -> None:
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    matplotlib.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9}
    targets = [(each, each.ratio / each.limit) for each in figures if each.limit]
    canvas = Canvas((9.5, 0.25 * len(targets) + 0.9), layout="constrained")
    axes = canvas.subplots()
    for row, (each, share) in enumerate(targets):
        colour = "#c2410c" if each.missed else "#0f766e"
        axes.plot([1, share], [row, row], color=colour, marker="o", markevery=[1])
        side = 1 if each.missed else -1
        place = {"xytext": (7 * side, 0), "textcoords": "offset points", "ha": "left" if each.missed else "right"}
        axes.annotate(_number(share), (share, row), va="center", color=colour, **place)
    labels = [each.name + f" / {each.beside}" * (each.beside != "the bound") for each, _ in targets]
    axes.set_yticks(range(len(targets)), [label.replace("`", "") for label in labels])
    axes.set(xscale="log", xmargin=0.12, ylim=(len(targets) - 0.4, -0.6))
    axes.set_xlabel("Measured ÷ target. Left of the line, the target is met.")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.axvline(1, color="#333", linewidth=1)
    axes.grid(axis="y", color="#eee")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    canvas.savefig(PLOT, metadata={"Date": None, "Creator": None})


def publish(figures: Sequence[Figure]) -> None:
    MANUAL.write_text(re.sub(r"(?m)^\| Benchmark .*\n(\|.*\n)*", table(figures) + "\n", MANUAL.read_text()))
    _plot(figures)
