"""Numba functions that supply their own derivatives, as PyTensor operations.

One such node in place of dozens keeps a graph quick to compile.
"""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable


def is_disconnected(cotangent: TensorVariable) -> bool:
    return isinstance(cotangent.type, DisconnectedType)


class CompiledOp(Op):
    """`function` returns new arrays of floats, with the given numbers of axes."""

    __props__ = ("function", "ndims")

    def __init__(self, function: Callable[..., Any], ndims: tuple[int, ...]) -> None:
        self.function, self.ndims = function, ndims

    def __str__(self) -> str:
        return self.function.__name__

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.ndims]
        return Apply(self, [pt.as_tensor(x) for x in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.function(*inputs), strict=True):
            output[0] = value

    def derivatives(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        """For as many of the first inputs as have one."""
        raise NotImplementedError(f"{self} has no derivatives.")

    def L_op(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        known = self.derivatives(inputs, outputs, cotangents)
        return [*known, *(grad_undefined(self, i, inputs[i]) for i in range(len(known), len(inputs)))]

    pullback = L_op  # its name from PyTensor 3 on


class EntrywiseOp(CompiledOp):
    """Returns a vector, then the derivative of each entry in the same entry of each of the first inputs."""

    def derivatives(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        if not all(map(is_disconnected, cotangents[1:])):
            raise NotImplementedError(f"{self} has no second derivatives.")
        return [cotangents[0] * derivative for derivative in outputs[1:]]


class ScalarOp(EntrywiseOp):
    """Returns a vector of one entry, then its gradient in the first input."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, (1, 1))

    def derivatives(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        return super().derivatives(inputs, outputs, [cotangents[0][0], *cotangents[1:]])


@register_funcify_and_cache_key(CompiledOp)
def _implement(op: CompiledOp, **_: Any) -> tuple[Callable[..., Any], str]:
    source = Path(inspect.getfile(op.function.py_func)).read_bytes()  # type: ignore[attr-defined]
    return op.function, hashlib.sha256(source + op.function.__name__.encode()).hexdigest()
