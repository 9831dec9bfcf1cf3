"""The command line: a thin layer over the Python calls. Heavy imports wait until a command runs."""

import gc

import typer

from spatialcausal.cli import border, confounding, demo, regression, report

app = typer.Typer(
    help="Fully Bayesian causal inference about places.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo.demo, border.border, regression.regression, confounding.confounding, report.report):
    app.command()(command)


def main() -> None:
    # Full collections walk every imported object, during the imports and again at exit: over a second in all.
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 1000)
    try:
        app(prog_name="spatialcausal")
    finally:
        gc.freeze()
