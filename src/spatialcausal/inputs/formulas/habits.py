"""Refusing, with the spelling to use, what a formula would mean in R or Stata and does not mean here."""

import re
from collections.abc import Iterator

from spatialcausal.errors import InputError
from spatialcausal.inputs.formulas.placeholders import PLACEHOLDER, STRING, Placeholders

_SPLINE = "For a curve in a covariate, write bs(x, df=5) or cr(x, df=5)."
_INSTEAD_OF_FUNCTION = {
    "offset": (
        "For a count, name the column of expected counts with expected (--expected), without its logarithm. For any "
        'other outcome, subtract the offset on the left, as in "y - baseline ~ x".'
    ),
    "cbind": "Put the successes on the left, and name the column of trials with trials (--trials).",
    "relevel": "To choose the reference level, write C(x, contr.treatment('level')).",
    "interaction": "Write a:b.",
    "cut": "Write C(np.digitize(x, [10, 20])), with your own breaks.",
    "ns": _SPLINE,
    "s": _SPLINE,
}
_GROUPS = (
    "For a fixed effect for each group, write + C(group). For a random intercept, use cluster (--cluster) at a "
    'border, or random_effects in a regression. For "or", write I(a | b).'
)


def expression_spans(right: str) -> Iterator[tuple[int, int]]:
    """Where the right side holds arithmetic: each outermost call, such as I(a * b), or pair of braces."""
    depth, start = 0, 0
    for match in re.finditer(rf"{STRING}|(?P<call>[^\W\d][\w.]*\s*\(|\{{)|(?P<open>\()|(?P<close>[)}}])", right):
        if match["call"] and not depth:
            depth, start = 1, match.start()
        elif depth and (match["call"] or match["open"]):
            depth += 1
        elif depth and match["close"]:
            depth -= 1
            if not depth:
                yield start, match.end()


def refuse_foreign_functions(side: str) -> None:
    for name in re.findall(r"(?<![\w.])(\w+)\s*\(", re.sub(STRING, "", side)):
        if name in _INSTEAD_OF_FUNCTION:
            raise InputError(f"{name}() cannot stand in a formula here. {_INSTEAD_OF_FUNCTION[name]}")


def refuse_foreign_operators(right: str, placeholders: Placeholders) -> None:
    """Outside a call, operators join terms, and a power of one term would silently be that term itself."""
    outline = right
    for start, end in expression_spans(right):
        outline = outline[:start] + "@" * (end - start) + outline[end:]
    if "|" in outline:
        raise InputError(f"A bar (|) cannot join the terms of a formula here. {_GROUPS}")
    if "#" in outline:
        raise InputError("For Stata's a#b write a:b, and for a##b write a*b.")
    if re.search(r"[<>=&!]", outline):
        raise InputError("A condition must stand inside I(), as in I(age > 65).")
    power = re.search(rf"({PLACEHOLDER}|@+|\([^()+*]*\))\s*(?:\*\*|\^)\s*([\d.]+)", outline)
    if power:
        base = placeholders.restore(right[power.start(1) : power.end(1)])
        raise InputError(f"For a power of {base}, write I({base}**{power[2]}).")
