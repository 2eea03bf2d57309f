"""From a regular system to a solution with its statistics, under weights that may themselves be iterated."""

import numpy as np

from ooc.blocks.equations import Equations
from ooc.network.stored import Network
from ooc.quality import block_results, classes
from ooc.quality.cofactors import selected_inverse
from ooc.quality.reweighting import next_weights
from ooc.quality.solution import Solution
from ooc.quality.statistics import outlier_limit
from ooc.quality.sum_checks import sum_checks
from ooc.report import summary
from ooc.run.job import Job
from ooc.solve import step_control
from ooc.solve.methods.helmert import Helmert
from ooc.solve.outer import GaussNewton

_MOST_ROUNDS = 30


def solve(job: Job, network: Network, iteration: GaussNewton) -> Solution:
    options, record, space = job.options, iteration.record, iteration.space
    limit = outlier_limit(space.plan.selection.observations, options.confidence or network.settings.confidence)
    while True:
        solution = converge(job, network, iteration)
        if not (options.reweights and solution.converged) or record.settled:
            return solution
        rescaled = solution.classes if options.variance_components else None
        tag = next_weights(space, iteration.frame, record.weights, rescaled, limit if options.robust else None)
        if tag is None or record.rounds >= _MOST_ROUNDS:
            record.settled = tag is None
            if not record.settled:
                job.progress.warn(
                    f"the weights have not settled after {record.rounds} rounds; the results are those of the last"
                )
            return solution
        job.progress.say(f"reweighting, round {record.rounds + 1}")
        reweight(job, iteration, tag)


def reweight(job: Job, iteration: GaussNewton, tag: str) -> None:
    job.store.remove_folder(block_results.FOLDER)  # first, so that no stop can leave them under the new weights
    iteration.reweight(tag)


def converge(job: Job, network: Network, iteration: GaussNewton) -> Solution:
    """Iterate under the present weights, and assess where that ends."""
    record = iteration.record
    while True:
        iteration.run()
        if job.options.coordinates_only or not record.converged:
            return _assess(job, network, iteration, None)
        if job.options.solver != "helmert":
            job.progress.warn(
                "the covariances need the Helmert factor, so it is built now; --coordinates-only avoids that"
            )
        inverse = iteration.exact_inverse()
        if not iteration.is_confirmed_by(inverse):
            continue
        solution = _assess(job, network, iteration, inverse)
        assert solution.sum_checks
        if solution.sum_checks["passed"]:
            return solution
        if record.wide:
            job.progress.warn("the inverse fails its sum checks, so the deviations are not reliable; see summary.json")
            return solution
        job.store.remove_folder(block_results.FOLDER)
        iteration.widen()


def _assess(job: Job, network: Network, iteration: GaussNewton, inverse: Helmert | None) -> Solution:
    record, step = iteration.record, iteration.unfinished_step
    position = iteration.position(record.current)
    position = position if step is None else iteration.frame.shifted(position, step)
    final = Equations(iteration.space, iteration.frame, position, record.weights)
    solution = Solution(position, final.right_side()[1], record.converged)
    if not record.converged:
        solution.last_shift_m = np.linalg.norm(iteration.last_step() if step is None else step, axis=1)
    elif inverse:
        with job.progress.stage("inversion"):
            solution.cofactors = selected_inverse(inverse, final, network.batch_start)
            names = map(block_results.result_name, iteration.space.blocks)
            solution.classes = classes.merged([job.store.read_one(name, "classes") for name in names])
            dof = summary.of_network(network, iteration.space.plan)["dof"]
            solution.sum_checks = sum_checks(inverse, float(solution.classes["redundancy"].sum()), dof)
    return solution


def why_not_converged(job: Job, network: Network, solution: Solution) -> str:
    assert solution.last_shift_m is not None
    record, moving = job.state.record, np.argsort(-solution.last_shift_m)[:5]
    last, written = record.solves[-1], "The coordinates are written, marked as not converged"
    if not last["ended"]:
        error = (
            "unknown"
            if last["error_m"] is None
            else f"probably {'within' if record.probed else 'at least'} {last['error_m']:.2g} m"
        )
        return (
            f"not converged: iteration {len(record.solves)} has used its {last['steps']:,} steps, "
            f"and the error left is {error}. "
            f"{written}. Resume with a larger --max-steps, or start afresh with --preconditioner two-level or helmert"
        )
    names, shift_m = network.names(moving[solution.last_shift_m[moving] > 0]), record.step_m[-1]
    stuck = step_control.going_nowhere(record)
    # Shifts that no longer change vᵀPv are round-off.
    if shift_m < 1e-7 or (stuck and shift_m < 0.1 and np.ptp(record.vtpv[-4:]) <= 1e-3 + 1e-6 * record.vtpv[-1]):
        return (
            f"not converged: the network is too ill-conditioned for this tolerance, and round-off keeps moving {names} "
            f"by {shift_m:.2g} m. {written}. Repeat with --overwrite and --tolerance {10 * max(record.step_m[-4:]):.0e}"
        )
    advice = "Check those stations, or resume with a larger --max-iterations"
    if stuck:
        advice = (
            "More iterations will not help: check their observations for a gross error, "
            "or leave their coordinates empty to have them computed"
        )
    return (
        f"not converged after {len(record.step_m)} iterations: the last shift was {shift_m:.3g} m, and "
        f"{names} move most. {written}. {advice}"
    )
