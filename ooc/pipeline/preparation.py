"""From the input to the plan: read, select, find the datum, and cut."""

from contextlib import AbstractContextManager
from pathlib import Path

import partition
from ooc import misreading
from ooc.arrays import any_in_row
from ooc.blocks import plan as plans
from ooc.blocks.building import build_blocks
from ooc.blocks.plan import Plan
from ooc.blocks.vectors import StationSpace
from ooc.errors import InputError
from ooc.factor import tiling
from ooc.formats.exclusions import read_exclusions
from ooc.formats.inputs import read_all
from ooc.models import frame_of
from ooc.network import stored
from ooc.network.geometry_checks import check_geometry
from ooc.network.intake import Intake
from ooc.network.relay import relayed
from ooc.network.stored import Network
from ooc.pipeline import disk_needs, memory_needs, participation
from ooc.quality import block_results
from ooc.report import left_out
from ooc.run.job import Job, read_inputs
from ooc.store.arrays import WORK


def read_network(job: Job, values_needed: bool = True) -> Network:
    if not job.store.has(stored.STATIONS):
        with job.progress.stage("read"):
            inputs, values_needed = read_inputs(job), values_needed and not job.options.planned

            def after_batch(rows: int) -> None:
                memory_needs.require_memory_to_read(job, inputs)
                job.progress.advance(rows, None, "observations")

            after_batch(0)
            exclusions = read_exclusions(Path(job.options.exclude)) if job.options.exclude else None
            intake = Intake(job.store, after_batch, values_needed, exclusions, job.options.cleans)
            with relayed(intake, job.runtime.workers) as sink:
                read_all(inputs, sink, job.options.encoding)
            if job.options.connect:
                assert job.add_control, "whoever opens a connected run hands its parent down"
                intake.faults.raise_any()
                network = job.add_control(intake)
            else:
                network = intake.network()
            if exclusions and not len(intake.faults):
                exclusions.report_unmatched(intake.faults)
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


def suggesting_fixes(job: Job, network: Network) -> AbstractContextManager[None]:
    job.hints = [] if job.options.planned else misreading.hints_for(job.store, network)
    return misreading.suggesting(job.hints, job.progress.warn)


def make_plan(job: Job, network: Network, block_size: int | None = None) -> Plan:
    if not job.store.has(plans.NAME):
        size = memory_needs.Size.of(network)
        memory_needs.require_memory_to_plan(job, size)
        disk_needs.require_disk_to_plan(job, size)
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
    size = memory_needs.Size.of(network)
    while True:
        with job.progress.stage("blocks", announce=not job.state.record.current):
            build_blocks(job.runtime, network, plan)
            space = StationSpace(job.runtime, plan)
        settled = job.options.block_size or job.state.record.current or job.options.partition == "banded"
        if (
            settled
            or plan.block_size <= memory_needs.SMALLEST_BLOCK
            or not memory_needs.smaller_blocks_would_fit(job, size, space)
        ):
            break
        del space
        job.store.remove(plans.NAME)
        plan = make_plan(job, network, max(plan.block_size // 3, memory_needs.SMALLEST_BLOCK))
    memory_needs.require_memory_to_solve(job, size, space)
    disk_needs.require_disk_to_solve(job, size, space)
    job.runtime.reserved = size.transient(plan.datum.motions.shape[2])
    return space


def _new_plan(job: Job, network: Network, block_size: int | None) -> Plan:
    chosen = participation.decide(job, network)
    left_out.refuse(job.runtime, network, chosen.selection, job.options.strict)
    movable = int(any_in_row(chosen.selection.unknown).sum())
    block_size = block_size or memory_needs.default_block_size(job, memory_needs.Size.of(network), movable)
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
