"""Writes everything into outputs/paper/, or into the directory given."""

import sys
from functools import partial
from pathlib import Path

from nssim.post.plots.canvas import save
from paper import figures, tables
from paper.runs import Runs


def main(folder: Path) -> None:
    runs = Runs(folder / "runs")
    for name, table in (("table_errors", tables.errors), ("table_iterations", tables.iterations)):
        text = table(runs)
        print(text, flush=True)
        (folder / f"{name}.md").write_text(text)
    drawings = {
        **{f"solution_{name}": partial(figures.solution, name=name) for name in "uvp"},
        "steady_rates": figures.steady_rates,
        **{f"kovasznay_re{value}": partial(figures.kovasznay, reynolds=value) for value in (1, 40)},
        "cavity": figures.cavity,
        "unsteady_rates": figures.unsteady_rates,
        "theorem": figures.theorem,
    }
    for name, draw in drawings.items():
        print(f"Wrote {save(draw(runs), folder / f'{name}.png')}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "outputs/paper"))
