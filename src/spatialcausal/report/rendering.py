"""Laying a report out as one self-contained page."""

import base64
import io
from collections.abc import Callable

import jinja2
from matplotlib.figure import Figure

from spatialcausal.inference.page import Page
from spatialcausal.inference.spec import Spec
from spatialcausal.inference.wording import number
from spatialcausal.inputs.rows import describe_dropped


def render(page: Page, spec: Spec) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(number=number, image=_image)
    notes = list(spec.notes)
    if spec.dropped:
        notes.append(describe_dropped(spec.dropped))
    return environment.get_template("page.html").render(page=page, spec=spec, notes=notes)


def _image(draw: Callable[..., object]) -> str:
    """A plot as a PNG in base 64."""
    figure = Figure(figsize=(6, 4.4), layout="constrained")
    draw(ax=figure.subplots())
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
