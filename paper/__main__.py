"""Writes everything into outputs/paper/, or into the directory given."""

import sys
from pathlib import Path

from nssim.post.plots.canvas import save
from paper import figures, tables
from paper.runs import Runs


def main(folder: Path) -> None:
    runs = Runs(folder / "runs")
    for name, table in (("table_errors", tables.errors), ("table_iterations", tables.iterations)):
        print(text := table(runs), flush=True)
        (folder / f"{name}.md").write_text(text)
    for name, draw in {
        **{f"solution_{own}": lambda own=own: figures.solution(runs, own) for own in "uvp"},
        "steady_rates": lambda: figures.steady_rates(runs),
        **{f"kovasznay_re{own}": lambda own=own: figures.kovasznay(runs, own) for own in (1, 40)},
        "cavity": lambda: figures.cavity(runs),
        "unsteady_rates": lambda: figures.unsteady_rates(runs),
        "theorem": lambda: figures.theorem(runs),
    }.items():
        print(f"Wrote {save(draw(), folder / f'{name}.png')}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "outputs/paper"))
