"""Numba functions that supply their own derivatives, as PyTensor operations.

One such node in place of dozens keeps a graph quick to compile.
"""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable


class CompiledOp(Op):
    """`function` returns a vector, then its derivative in each of the first `differentiable` inputs.

    Either it has one entry, and each derivative is a gradient, or it and those inputs go entry by entry.
    """

    __props__ = ("function", "differentiable")

    def __init__(self, function: Callable[..., Any], differentiable: int) -> None:
        self.function, self.differentiable = function, differentiable

    def __str__(self) -> str:
        return self.function.__name__

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dvector() for _ in range(1 + self.differentiable)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.function(*map(np.ascontiguousarray, inputs)), strict=True):
            output[0] = value

    def L_op(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError(f"{self} has no second derivatives.")
        return [
            self._weigh(cotangents[0]) * outputs[1 + i] if i < self.differentiable else grad_undefined(self, i, x)
            for i, x in enumerate(inputs)
        ]

    pullback = L_op  # its name from PyTensor 3 on

    def _weigh(self, cotangent: TensorVariable) -> TensorVariable:
        return cotangent


class ScalarOp(CompiledOp):
    """The case with one entry."""

    def _weigh(self, cotangent: TensorVariable) -> TensorVariable:
        return cotangent[0]


@register_funcify_and_cache_key(CompiledOp)
def _implement(op: CompiledOp, **_: Any) -> tuple[Callable[..., Any], str]:
    source = Path(inspect.getfile(op.function.py_func)).read_bytes()  # type: ignore[attr-defined]
    return op.function, hashlib.sha256(source + op.function.__name__.encode()).hexdigest()
