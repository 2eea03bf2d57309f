"""Whether to go on from the point that a step has reached, or to go back to the best one and try a shorter step.

A full step along a curved valley raises vᵀPv, and the next one mends that. So full steps get their chance, and are
halved only once several have failed to beat the best point.
"""

from collections.abc import Callable

from ooc.solve.record import Record

MOST_HALVINGS = 40
_MOST_RISES = 4
_SMALL_CHANGE = 0.3  # of a row of A
_TRIFLING_M = 1e-3  # a step whose effect on vᵀPv may be lost in round-off


def go_on(record: Record, vtpv: float, wild: bool, drift: Callable[[], float]) -> bool:
    """Updates the record. `wild`: the step was longer than the network. `drift` is the change in A since the best."""
    first = len(record.vtpv) == record.round_start or not record.best
    if first or vtpv <= record.best_vtpv * (1 + 1e-6) + 1e-6 or record.halvings >= MOST_HALVINGS:
        record.best, record.best_vtpv, record.trial, record.rises = record.current, vtpv, "", 0
        return True
    if not vtpv < float("inf") or wild:
        return False
    straight_from_best = record.current == record.trial
    if record.step_m[-1] < _TRIFLING_M or (not straight_from_best and vtpv < 0.9 * record.vtpv[-1]):
        return True
    if record.cautious:
        allowed = straight_from_best and not record.rises and drift() <= _SMALL_CHANGE
    elif not (allowed := record.rises < _MOST_RISES):
        record.cautious, record.rises = True, 0
    record.rises += allowed
    return allowed


def going_nowhere(record: Record) -> bool:
    """Oscillation or divergence: neither the shifts nor vᵀPv have fallen for a while."""
    n = 2 * _MOST_RISES + 2
    steps, vtpv = record.step_m[record.round_start :], record.vtpv[record.round_start :]
    return len(steps) > n and min(steps[-n:]) > 0.9 * min(steps[:-n]) and min(vtpv[-n:]) > 0.999 * min(vtpv[:-n])
