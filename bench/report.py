"""The figures as a table and a plot, and their place in the manual."""

import re
from collections.abc import Sequence

from .figures import Figure
from .lab import HERE

MANUAL, PLOT = HERE.parent / "docs/performance.md", HERE.parent / "docs/performance.svg"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _markdown(rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, tuple("-" * width for width in widths))
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _ratios(heading: str, figures: Sequence[Figure]) -> str:
    rows = [(heading, "townwatch", "Beside", "Ratio", "Target")]
    for each in figures:
        target = "" if each.limit is None else f"≤ {each.limit:g}, {'**missed**' if each.missed else 'met'}"
        ours, theirs = (f"{_number(value)} {each.unit}" for value in (each.ours, each.theirs))
        rows.append((each.name, ours, f"{each.beside}: {theirs}", _number(each.ratio), target))
    return _markdown(rows)


def _side_by_side(heading: str, figures: Sequence[Figure]) -> str:
    rows = {heading: ["townwatch", *dict.fromkeys(each.beside for each in figures)]}
    for each in figures:
        ours, theirs = (f"{round(value, 1):g} {each.unit}".strip() for value in (each.ours, each.theirs))
        rows.setdefault(each.name, [ours]).append(theirs + ", **less than ours**" * each.missed)
    return _markdown([(name, *cells) for name, cells in rows.items()])


_TABLES = {"felt": ("What", _ratios), "nights": ("Trouble", _side_by_side), "rest": ("Benchmark", _ratios)}


def tables(figures: Sequence[Figure]) -> dict[str, str]:
    """By the heading of the first column."""
    return {
        heading: draw(heading, own)
        for table, (heading, draw) in _TABLES.items()
        if (own := [each for each in figures if each.table == table])
    }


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
    """Of the rest, the manual has only those with a target."""
    text = MANUAL.read_text()
    for heading, table in tables([each for each in figures if each.limit or each.table != "rest"]).items():
        text = re.sub(rf"(?m)^\| {heading} +\| townwatch .*\n(\|.*\n)*", table + "\n", text)
    MANUAL.write_text(text)
    _plot(figures)
