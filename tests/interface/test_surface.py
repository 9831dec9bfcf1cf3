"""The public names, signatures and flags. A released line of surface.txt may only gain optional arguments.

After adding to the interface, run this file to write surface.txt again, and read the difference.
"""

import inspect
from pathlib import Path

import typer

import spatialcausal as sc
from spatialcausal.cli import app

PINNED = Path(__file__).with_name("surface.txt")
QUESTIONS = (sc.border, sc.regression, sc.confounding)


def signature(call):
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(call).parameters.values()]
    return str(inspect.Signature([each for each in parameters if not each.name.startswith("_")]))


def describe(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from describe(f"{name}.{member}", getattr(value, member))
    elif not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        yield name
    else:
        yield name + signature(value)
        for member in sorted(vars(value)) * inspect.isclass(value):
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", getattr(value, member))


def surface():
    lines = list(describe("spatialcausal", sc))
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        for each in command.params:
            lines.append(f"spatialcausal {name} {each.opts[0]} {'required' if each.required else each.default}")
    return lines


def test_the_interface_is_the_pinned_one():
    assert surface() == PINNED.read_text().splitlines()


def test_the_questions_share_one_vocabulary():
    for module in QUESTIONS:
        assert {"Design", "summary", "compare", "plot_comparison", "checks", "with_log_likelihood"} <= {*module.__all__}
        for name in module.__all__:
            call = getattr(module, name)
            parameters = inspect.signature(call).parameters
            assert call.__doc__, name
            assert ("ax" in parameters) == name.startswith("plot_"), name
            assert "formula" not in parameters or list(parameters)[:2] == ["formula", "design"], name
            for option, default in {"ax": None, "seed": None, "priors": None, "prob": 0.95}.items():
                if option in parameters:
                    assert parameters[option].kind == inspect.Parameter.KEYWORD_ONLY, name
                    assert parameters[option].default == default, name


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
