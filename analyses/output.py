"""Where analyses put their tables and figures."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]


def save_table(table: pd.DataFrame, name: str) -> None:
    """Print a table and keep it as Markdown, for the docs to include."""
    text = table.astype(object).where(table.notna(), "").to_markdown(disable_numparse=True)
    print(f"\n{name}\n{text}")
    (ROOT / "analyses" / "tables").mkdir(exist_ok=True)
    (ROOT / "analyses" / "tables" / f"{name}.md").write_text(text + "\n")


def read_table(name: str) -> pd.DataFrame:
    """A table kept by `save_table`, as text."""
    lines = (ROOT / "analyses" / "tables" / f"{name}.md").read_text().splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return pd.DataFrame(rows, columns=header)


def save_figure(figure: Figure, name: str) -> None:
    figure.savefig(ROOT / "figures" / f"{name}.png", dpi=110, metadata={"Software": None})


def with_sd(mean: float, sd: float, digits: int = 3) -> str:
    return f"{mean:.{digits}f} ({sd:.{digits}f})"


def with_interval(row: pd.Series, digits: int = 3) -> str:
    return "{:.{digits}f} ({:.{digits}f}, {:.{digits}f})".format(*row[["mean", "lower", "upper"]], digits=digits)
