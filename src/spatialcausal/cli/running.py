"""What every command does around its analysis: read, report, and fail with one message."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import spatialcausal
from spatialcausal.errors import ConvergenceWarning, InputError, InputWarning

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def running(out: Path) -> Iterator[None]:
    """Bad input exits 2, a failure of the machine 1, and an interrupt 130."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)  # printed with the answer instead
        warnings.showwarning = lambda message, *_, **__: typer.echo(f"Note: {message}", err=True)
        try:
            _require_writable(out)
            yield
        except InputError as error:
            _stop(str(error), 2)
        except OSError as error:
            _stop(f"{error.strerror or error} (writing to {out}). Earlier results are unchanged.", 1)
        except MemoryError:
            _stop("The machine ran out of memory. Use fewer rows or draws. Earlier results are unchanged.", 1)
        except KeyboardInterrupt:
            _stop("Interrupted. No result was left half-written.", 130)


def _stop(message: str, code: int) -> None:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(code)


def _require_writable(out: Path) -> None:
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"Cannot write to {out}: {existing} is not a writable folder. Choose another --out.")


def read_rows(path: Path, query: str | None) -> "pd.DataFrame":
    from spatialcausal.inputs.formulas.query import matching_rows

    table = spatialcausal.read_table(path)
    if query is None:
        return table
    kept = table[matching_rows(table, query)]
    if kept.empty:
        raise InputError(f"No row satisfies --query {query!r}.")
    typer.echo(f"Note: --query kept {len(kept):,} of {len(table):,} rows.", err=True)
    return kept


def assignments(option: str, texts: list[str], example: str) -> dict[str, float]:
    values: dict[str, float] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in values:
            raise InputError(f"{option} gives {name} twice.")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"{option} takes NAME=NUMBER, such as {example}; got {text!r}.") from None
    return values


def prior_spec(preset: str, fixes: list[str] | None) -> dict[str, Any]:
    return {"preset": preset, **assignments("--fix", fixes or [], "sigma_noise=0.4")}


def fitted(model: Any, *, best_fit: bool = False, **settings: Any) -> Any:
    settings = {name: value for name, value in settings.items() if value is not None}
    if best_fit and settings.keys() & {"tune", "target_accept"}:
        raise InputError("--best-fit runs no sampler, so --tune and --target-accept do not apply.")
    return (spatialcausal.best_fit if best_fit else spatialcausal.fit)(model, **settings)


def deliver(idata: Any, out: Path, *, thorough: bool = False) -> None:
    typer.echo(spatialcausal.report.write(idata, out, thorough=thorough))
    typer.echo(f"Report: {out / 'report.html'}")
