"""From the input to the plan: read, select, find the datum, and cut."""

import partition
from ooc import formats
from ooc.arrays import any_in_row
from ooc.errors import InputError
from ooc.models import frame_of
from ooc.network import stored
from ooc.network.geometry_checks import check_geometry
from ooc.network.intake import Intake
from ooc.network.relay import relayed
from ooc.network.stored import Network
from ooc.pipeline import needs, participation
from ooc.pipeline.job import Job, read_inputs
from ooc.quality import block_results
from ooc.report import left_out
from ooc.solve import plan as plans
from ooc.solve import tiling
from ooc.solve.blocks import build_blocks
from ooc.solve.plan import Plan
from ooc.solve.vectors import StationSpace
from ooc.store.arrays import WORK


def read_network(job: Job, values_needed: bool = True) -> Network:
    if not job.store.has(stored.STATIONS):
        with job.progress.stage("read"):
            inputs, values_needed = read_inputs(job), values_needed and not job.options.planned

            def after_batch(rows: int) -> None:
                needs.require_memory_to_read(job, inputs)
                job.progress.advance(rows, None, "observations")

            after_batch(0)
            intake = Intake(job.store, after_batch, values_needed)
            with relayed(intake, job.runtime.workers) as sink:
                formats.read(inputs, sink, job.options.encoding)
            if job.options.connect:
                from ooc.precision.connection import connected

                intake.faults.raise_any()
                network = connected(job, intake)
            else:
                network = intake.network()
            check_geometry(
                job.runtime, network, list(frame_of(network).equations), intake.faults, not job.options.planned
            )
            intake.faults.raise_any()
            if not network.batch_start[-1]:
                raise InputError(f"{', '.join(map(str, inputs))}: there are no observations")
            network.save(job.store)
    network = Network.load(job.store)
    for warning in network.warnings:
        job.progress.warn(warning)
    return network


def make_plan(job: Job, network: Network, block_size: int | None = None) -> Plan:
    if not job.store.has(plans.NAME):
        needs.require_memory_to_plan(job, needs.Size.of(network))
        job.forget_iteration()
        for folder in (WORK, block_results.FOLDER):  # they may come from other blocks
            job.store.remove_folder(folder)
        with job.progress.stage("partition"):
            _new_plan(job, network, block_size or job.options.block_size).save(job.store)
    plan = Plan.load(job.store)
    for warning in plan.warnings:
        job.progress.warn(warning)
    return plan


def make_blocks(job: Job, network: Network, plan: Plan) -> StationSpace:
    """Only built blocks show their exact working sizes. If those are too large and ours to choose, we cut again."""
    size = needs.Size.of(network)
    while True:
        with job.progress.stage("blocks", announce=not job.state.record.current):
            build_blocks(job.runtime, network, plan)
            space = StationSpace(job.runtime, plan)
        settled = job.options.block_size or job.state.record.current or job.options.partition == "banded"
        if settled or plan.block_size <= needs.SMALLEST_BLOCK or not needs.smaller_blocks_would_fit(job, size, space):
            break
        del space
        job.store.remove(plans.NAME)
        plan = make_plan(job, network, max(plan.block_size // 3, needs.SMALLEST_BLOCK))
    needs.require_room_to_solve(job, size, space)
    job.runtime.reserved = size.transient(plan.datum.motions.shape[2])
    return space


def _new_plan(job: Job, network: Network, block_size: int | None) -> Plan:
    chosen = participation.decide(job, network)
    left_out.refuse(job.runtime, network, chosen.selection, job.options.strict)
    movable = int(any_in_row(chosen.selection.unknown).sum())
    block_size = block_size or needs.default_block_size(job, needs.Size.of(network), movable)
    cut = getattr(partition, job.options.partition)
    blocks = cut(chosen.incidence, frame_of(network).map_positions(chosen.start), block_size, job.runtime.stream)
    return Plan(
        chosen.selection,
        chosen.start,
        chosen.datum,
        blocks,
        chosen.parts,
        block_size,
        tiling.TILE_UNKNOWNS,
        job.options.planned,
        chosen.warnings,
    )
