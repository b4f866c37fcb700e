"""Measures all that docs/benchmarks.md shows, and rewrites its tables and plots.

It needs the `test` and `peers` extras, and half an hour of an idle machine. Name some scripts to
renew only theirs. In the page, `<!-- peers.py 2 -->` stands before that script's second block.
"""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).absolute().parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
BLOCK = re.compile(r"(<!-- (\S+) (\d) -->\n\n)(.*?)(?=\n\n|\n?\Z)", re.DOTALL)


def fill(page: str, script: str, blocks: list[str]) -> str:
    return BLOCK.sub(lambda m: m[1] + blocks[int(m[3])] if m[2] == script else m[0], page)


def ratios(page: str, script: str, number: int) -> dict[str, float]:
    """A table's ratios to its baseline, by the rows' names."""
    (table,) = (m[4] for m in BLOCK.finditer(page) if (m[2], int(m[3])) == (script, number))
    header, _, *rows = ([c.strip() for c in line.split("|")[1:-1]] for line in table.split("\n"))
    column = next(i for i, name in enumerate(header) if name.startswith("Against"))
    found, problem = {}, ""
    for row in rows:
        problem = row[0] or problem
        if row[column]:
            name = f"{problem}: {row[1]}" if header[1] == "Tool" else problem
            found[name] = float(row[column].rstrip("×").replace(",", ""))
    return found


def plot(name: str, panels: dict[str, dict[str, float]]) -> None:
    heights = [len(rows) + 1 for rows in panels.values()]
    size = 8, 0.27 * sum(heights) + 0.6 * len(panels)
    figure, axes = plt.subplots(
        len(panels), figsize=size, height_ratios=heights, layout="constrained", squeeze=False
    )
    for axis, (title, rows) in zip(axes[:, 0], panels.items(), strict=True):
        labels = [re.sub(r"`|: `macroreps`, compiled", "", label) for label in rows]
        colours = ["#2a6f97" if ratio >= 1 else "#c8553d" for ratio in rows.values()]
        bars = axis.barh(labels, [ratio - 1 for ratio in rows.values()], left=1, color=colours)
        axis.bar_label(bars, [f"{ratio:.2g}×" for ratio in rows.values()], padding=3)
        axis.set(xscale="log", xlim=(0.1, 40), title=title)
        axis.set_xticks([0.1, 0.3, 1, 3, 10, 30], ["0.1×", "0.3×", "1×", "3×", "10×", "30×"])
        axis.axvline(1, color="black", linewidth=1)
        axis.invert_yaxis()
        axis.spines[["top", "right"]].set_visible(False)
    figure.savefig(PAGE.with_name(name), dpi=90)


def summarise(page: str) -> str:
    """Draw the plots, and list the losses."""
    peers = {"sim-tools": ratios(page, "peers.py", 1), "scalar Numba": ratios(page, "peers.py", 2)}
    normals = ratios(page, "selection_speed.py", 1)
    plot("peers.png", {f"Speed against {peer}": rows for peer, rows in peers.items()})
    plot("selection.png", {"Runs a second, against NumPy's bare normal variates": normals})
    everything = peers | {"NumPy's normals": normals}
    everything["the baseline"] = ratios(page, "kernel_speed.py", 1)
    losses = [
        f"| {name} | {baseline} | {ratio:.2f}× |"
        for baseline, rows in everything.items()
        for name, ratio in rows.items()
        if ratio < 1
    ]
    return fill(
        page, "losses", ["\n".join(["| Work | Slower than | Speed |\n|---|---|---|", *losses])]
    )


if __name__ == "__main__":
    named = dict.fromkeys(m[2] for m in BLOCK.finditer(PAGE.read_text()) if m[2].endswith(".py"))
    for script in sys.argv[1:] or named:
        print(script, flush=True)
        printed = subprocess.check_output([sys.executable, HERE / script], text=True)
        blocks = printed.strip().split("\n\n")
        PAGE.write_text(fill(fill(PAGE.read_text(), script, blocks), "machine", blocks))
    PAGE.write_text(summarise(PAGE.read_text()))
