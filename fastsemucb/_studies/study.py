"""Playing groups of runs over seeds: the one mechanism behind `compare`, `sweep` and `tune`."""

import contextlib
import itertools
import operator
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._progress import progress_bar
from .._settings import leaping
from .._settings.config import Config
from .._simulation.compiling import warm_cache
from .._storage.hdf import DamagedFileError
from .._worlds.room import run_bytes
from ..errors import InputError
from . import batches, cells, cluster, workers
from .batches import FIGURES, Batch, Results

#: From this many files on, a note suggests --record summary.
MANY_RUNS = 2000
#: A batch is meant to take about this long, which is all that a kill loses.
BATCH_SECONDS = 1.0


class Group(NamedTuple):
    """Runs that differ only in their seed."""

    config: Config
    #: Where each seed's run is kept, or the folder of their batches, or None to keep nothing.
    place: Callable[[int], Path] | Path | None = None
    #: Groups of one chain differ only in T, and go on from each other.
    chain: str | None = None


class Executor(NamedTuple):
    """Who plays: local workers, or a Dask client's."""

    jobs: int
    client: Any

    def run(self, work: Sequence[Any], successors: dict[int, int]) -> Generator[Any, None, None]:
        if self.client is None:
            return workers.run_jobs(work, self.jobs, successors)
        return cluster.run_jobs(work, self.client, successors)


@contextlib.contextmanager
def open_executor(
    jobs: int | None, scheduler: Any, configs: Sequence[Config], seeds: int
) -> Iterator[Executor]:
    if scheduler is None:
        sizes = [run_bytes(x) for x in configs] * min(seeds, 256)
        yield Executor(workers.job_count(jobs, sizes), None)
    elif jobs is not None:
        raise InputError("--jobs counts local workers, and --scheduler has its own. Give only one.")
    else:
        with cluster.connected(scheduler) as client:
            yield Executor(max(sum(client.nthreads().values()), 1), client)


def _found(group: Group, seeds: Sequence[int]) -> Iterator[Results]:
    """What an earlier study finished. The caller holds the study's lock."""
    if isinstance(group.place, Path):
        for path in batches.files_in(group.place):
            try:
                yield batches.read(path)
            except DamagedFileError as error:
                cells.set_aside(path, error.cause)
    elif group.place:
        for seed in seeds:
            try:
                if run := cells.finished(
                    cells.Cell(group.config.replace(seed=seed), group.place(seed))
                ):
                    yield batches.results_of(run)
            except InputError as error:
                yield batches.failure([seed], error)


def _chains(groups: Sequence[Group]) -> list[list[int]]:
    """Each is shortest first, and the dearest comes first."""
    chains: dict[Any, list[int]] = {}
    for k in sorted(range(len(groups)), key=lambda k: groups[k].config.T):
        config = groups[k].config
        # A user's code may keep no state, or not all of it.
        goes_on = config.spec.has_kernels and not config.world and "T" not in config.spec.parameters
        chains.setdefault((goes_on and groups[k].chain) or k, []).append(k)
    return sorted(chains.values(), key=lambda x: -groups[x[-1]].config.N * groups[x[-1]].config.T)


class _Plan:
    """The jobs that are left, and for each the groups and seeds that it plays."""

    def __init__(self) -> None:
        self.work: list[Any] = []
        self.owners: list[tuple[list[int], list[int]]] = []
        self.successors: dict[int, int] = {}

    def add_cells(
        self, groups: Sequence[Group], chain: list[int], seed: int, left: Sequence[int]
    ) -> None:
        earlier = job = None
        for k in chain:
            config, place = groups[k][:2]
            assert callable(place)
            if k in left:
                if job is not None:
                    self.successors[job] = len(self.work)
                job = len(self.work)
                self.work.append(cells.Cell(config.replace(seed=seed), place(seed), earlier))
                self.owners.append(([k], [seed]))
            earlier = place(seed)

    def add_batches(
        self, groups: Sequence[Group], left: list[int], seeds: list[int], short: bool, jobs: int
    ) -> None:
        configs = [groups[k].config for k in left]
        size = min(
            int(BATCH_SECONDS / leaping.rough_seconds(configs[-1])), len(seeds) // (2 * jobs)
        )
        for first in range(0, len(seeds), size := max(size, 1)):
            self.work.append(Batch(configs, seeds[first : first + size], short))
            self.owners.append((left, seeds[first : first + size]))


def play(
    groups: Sequence[Group],
    seeds: Sequence[int],
    executor: Executor,
    progress: bool,
    *,
    short: bool,
    strict: bool,
) -> list[Results]:
    """Each group's results, with `short` curves or whole ones. If `strict`, a failure is raised."""
    # Two labels may stand for the same runs, which are then played once.
    places = [x.place(0) if callable(x.place) else x.place or k for k, x in enumerate(groups)]
    distinct = dict(zip(places, groups, strict=True))
    groups = list(distinct.values())
    for place, group in distinct.items():
        if isinstance(place, Path):
            (place.parent if callable(group.place) else place).mkdir(parents=True, exist_ok=True)
    parts, plan, wanted = [list(_found(group, seeds)) for group in groups], _Plan(), set(seeds)
    known = [{seed for x in found for seed in (*x.seeds, *x.errors)} & wanted for found in parts]
    for error in (x for found in parts for part in found for x in part.errors.values() if strict):
        raise error
    longest = []
    for chain in _chains(groups):
        lacking = (([k for k in chain if seed not in known[k]], seed) for seed in seeds)
        for left, alike in itertools.groupby(lacking, operator.itemgetter(0)):
            if left:
                some = [seed for _, seed in alike]
                longest += [groups[left[-1]].config] * len(some)
                if not callable(groups[chain[0]].place):
                    plan.add_batches(groups, left, some, short, executor.jobs)
                    continue
                for seed in some:
                    plan.add_cells(groups, chain, seed, left)
    if sum(isinstance(job, cells.Cell) for job in plan.work) >= MANY_RUNS:
        warnings.warn(
            "Each run gets a file. With --record summary, the study keeps only its figures and a "
            "short curve, and takes far less time and disk.",
            stacklevel=1,
        )
    leaping.suggest(longest, executor.jobs)
    if executor.client is None and executor.jobs > 1 and len(plan.work) > 1:
        warm_cache(group.config for group in groups)
    count = sum(map(len, known))
    with (
        progress_bar(progress, len(groups) * len(seeds), "run", count) as report,
        contextlib.closing(executor.run(plan.work, plan.successors)) as outcomes,
    ):
        for index, outcome in outcomes:
            owners, some = plan.owners[index]
            if isinstance(outcome, Exception):
                outcome = [batches.failure(some, outcome)] * len(owners)
            for k, results in zip(owners, outcome, strict=True):
                if isinstance(place := groups[k].place, Path):
                    batches.write(place, groups[k].config, results)
                if strict and results.errors:
                    raise next(iter(results.errors.values()))
                parts[k].append(results)
            report(count := count + len(owners) * len(some))
    by_place = dict(zip(distinct, parts, strict=True))
    return [batches.in_order(batches.joined(by_place[x]), seeds) for x in places]


def figures(results: Results) -> pd.DataFrame:
    """A row for each seed that was done."""
    table = pd.DataFrame(results.figures, columns=FIGURES)
    table.insert(0, "seed", results.seeds)
    return table
