"""Numba functions that supply their own derivatives, as PyTensor operations.

One such node in place of dozens keeps a graph quick to compile.
"""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array

Tensors: TypeAlias = list[TensorVariable]


def is_disconnected(cotangent: TensorVariable) -> bool:
    return isinstance(cotangent.type, DisconnectedType)


class CompiledOp(Op):
    """`function` returns new arrays of floats, with the given numbers of axes."""

    __props__ = ("function", "ndims")

    def __init__(self, function: Callable[..., Any], ndims: tuple[int, ...]) -> None:
        self.function = function
        self.ndims = ndims

    def __str__(self) -> str:
        return self.function.__name__

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.ndims]
        return Apply(self, [pt.as_tensor(x) for x in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Array | None]]) -> None:
        for output, value in zip(outputs, self.function(*inputs), strict=True):
            output[0] = value

    def derivatives(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        """Σⱼ cotangentⱼ · ∂outputⱼ/∂input, for as many of the first inputs as have a derivative."""
        raise NotImplementedError(f"{self} has no derivatives.")

    def L_op(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        known = self.derivatives(inputs, outputs, cotangents)
        undefined = [grad_undefined(self, i, inputs[i]) for i in range(len(known), len(inputs))]
        return [*known, *undefined]

    pullback = L_op  # its name from PyTensor 3 on


class EntrywiseOp(CompiledOp):
    """Returns a vector, then the derivative of each entry in the same entry of each of the first inputs."""

    def derivatives(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        of_value, *of_derivatives = cotangents
        if not all(is_disconnected(cotangent) for cotangent in of_derivatives):
            raise NotImplementedError(f"{self} has no second derivatives.")
        return [of_value * derivative for derivative in outputs[1:]]


class ScalarOp(EntrywiseOp):
    """Returns a vector of one entry, then its gradient in the first input."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, (1, 1))

    def derivatives(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        of_value, *of_derivatives = cotangents
        return super().derivatives(inputs, outputs, [of_value[0], *of_derivatives])


@register_funcify_and_cache_key(CompiledOp)
def _implement(op: CompiledOp, **_: Any) -> tuple[Callable[..., Any], str]:
    """The function itself, and a key for PyTensor's cache that changes whenever its file does."""
    source = Path(inspect.getfile(inspect.unwrap(op.function))).read_bytes()
    return op.function, hashlib.sha256(source + op.function.__name__.encode()).hexdigest()
