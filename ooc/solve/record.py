"""Where the iteration stands: plain data, saved after every change."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Record:
    """Positions are named by their tags."""

    current: str = ""
    previous: str = ""
    preconditioned_at: str = ""
    probed: bool = False
    probed_at: str = ""  # without a factor: where `least` was found
    wide: bool = False  # factors need wide numbers
    least: float = 1.0  # eigenvalue of M⁻¹N seen so far, for a preconditioner that is not a factor
    probe_error: float = 1.0  # of a solve with the factor, as a share of the solution
    probe_steps: int = 0
    probe_checkpoint: str = ""
    checkpoint: str = ""
    checkpoint_step: int = 0
    best: str = ""  # the positions with the least vᵀPv under the present weights
    best_vtpv: float = 0.0
    trial: str = ""  # where the last step from there has led
    rises: int = 0  # of vᵀPv, since then
    cautious: bool = False  # full steps have failed once
    judged: str = ""  # the positions that step control has last let pass
    halvings: int = 0
    vtpv: list[float] = field(default_factory=list)  # before each outer iteration
    step_m: list[float] = field(default_factory=list)
    cg_iterations: list[int] = field(default_factory=list)
    solves: list[dict[str, Any]] = field(default_factory=list)  # `safeguards` of each, and of one under way
    weights: str = ""  # the tag of the factors on the given deviations
    rounds: int = 0  # of reweighting
    round_start: int = 0  # the first outer iteration under the present weights
    settled: bool = False
    converged: bool = False

    @property
    def slow(self) -> bool:
        """The last step was not much shorter than the one before, as it would be near a regular solution."""
        steps = self.step_m[self.round_start :]
        return len(steps) > 1 and steps[-1] > 0.2 * steps[-2]
