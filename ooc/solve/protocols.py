"""What CG asks of an operator and of a preconditioner."""

from typing import Protocol

from ooc.blocks.equations import Equations
from ooc.blocks.vectors import Vector


class Operator(Protocol):
    def __call__(self, x: Vector) -> Vector:
        """N x."""


class Preconditioner(Protocol):
    """Made from `(equations, options)`. It stores what it builds under `equations.derived`."""

    equations: Equations  # those that it was built from; it may serve later ones too
    direct: bool  # it applies their N⁻¹, by a factor or to a tight tolerance

    def __call__(self, r: Vector) -> Vector:
        """M⁻¹r, for a symmetric positive definite M near N."""
