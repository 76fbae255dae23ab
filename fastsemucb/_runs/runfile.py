"""The layout of a run file. docs/files.md is its specification."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.runtime.arrays import Words

from .. import _checks, _earlier
from .._model.edges import Edges
from .._model.graphs import edge_scores
from .._settings.config import Config, from_file
from .._storage import hdf
from .._storage.files import StrPath
from .._storage.state import Stored
from .._worlds.bound import floor_of_run
from .._worlds.instance import Instance, Segment
from ..errors import InputError
from . import checksums, journal
from .run import Curve, Rounds, Run, block_rows

_AXES = "adjacency[i, j] is the effect of arm j on arm i: in C order the last axis is the cause"
_MATRIX = ("effect", "cause")
_EDGES = ("edge_effect", "edge_cause", "edge_weight")


def _attach(dataset: Any, scales: dict[str, Any], dimensions: tuple[str, ...]) -> None:
    for axis, name in enumerate(dimensions):
        h5py.h5ds.attach_scale(dataset, scales[name], axis)
    if dimensions[-2:] == _MATRIX:
        h5py.Dataset(dataset).attrs["axes"] = _AXES


def _write_group(
    file: hdf.Sink, name: str, scales: dict[str, Any], **variables: tuple[Any, tuple[str, ...]]
) -> dict[str, Any]:
    """Write variables with their dimension scales, and return the ids of those scales."""
    made = {scale: file.put(f"{name}/{scale}", values) for scale, values in scales.items()}
    for scale, dataset in made.items():
        h5py.h5ds.set_scale(dataset, scale.encode())
    for variable, (values, dimensions) in variables.items():
        _attach(file.put(f"{name}/{variable}", values), made, dimensions)
    return made


def _write_graphs(
    file: hdf.Sink,
    name: str,
    n: int,
    graphs: Sequence[Edges | None],
    scales: dict[str, Any],
    **variables: tuple[Any, tuple[str, ...]],
) -> None:
    """Write a group with one graph, or with one for each `start`."""
    stacked = ("start",) * ("start" in scales)
    if known := [x for x in graphs if x]:
        columns = zip(*((x.effects, x.causes, x.weights) for x in known), strict=True)
        for variable, parts, kind in zip(_EDGES, columns, ("i4", "i4", "f8"), strict=True):
            variables[variable] = np.concatenate(parts, dtype=kind), ("edge",)
        counts = [x.weights.size for x in known]
        scales = scales | {"edge": np.arange(sum(counts))}
        variables |= {"edge_count": (counts, stacked)} if stacked else {}
    if n <= DENSE_UP_TO:
        matrices = [x.dense() if x else np.full((n, n), np.nan) for x in graphs]
        variables["adjacency"] = matrices if stacked else matrices[0], (*stacked, *_MATRIX)
        scales = scales | dict.fromkeys(_MATRIX, np.arange(n))
    _write_group(file, name, scales, **variables)


def _write_instance(file: hdf.Sink, run: Run) -> None:
    arms, segments = np.arange(run._config.N), run.segments
    _write_graphs(
        file,
        "instance",
        arms.size,
        [segments[0].edges],
        {"arm": arms, "position": arms},
        means=(run.means, ("arm",)),
        locations=(segments[0].locations, ("arm",)),
        order=(run._instance.order, ("position",)),
        **({} if run.baseline is None else {"baseline": (run.baseline, ("arm",))}),
    )
    if (config := run._config).graph and config.normalize and not config.draw_weights:
        # Repeating the run needs the weights from before they were divided.
        _write_graphs(file, "given", arms.size, [config.graph], {})
    if len(segments) > 1:
        _write_graphs(
            file,
            "segments",
            arms.size,
            [segment.edges for segment in segments],
            {"arm": arms, "start": [segment.start for segment in segments]},
            means=([segment.means for segment in segments], ("start", "arm")),
            locations=([segment.locations for segment in segments], ("start", "arm")),
        )


def _write_rounds(file: hdf.Sink, horizon: int, s: int, blocks: Iterable[Rounds]) -> None:
    scales = _write_group(file, "rounds", {"slot": np.arange(s)})
    group = file.file["rounds"]
    t = group.create_dataset("t", (horizon,), np.int64)
    t.make_scale("t")
    datasets = (
        group.create_dataset("arms", (horizon, s), np.int32),
        group.create_dataset("rewards", (horizon, s), np.float64),
        group.create_dataset("regret", (horizon,), np.float64),
    )
    for dataset in datasets:
        _attach(dataset.id, scales | {"t": t.id}, ("t", "slot")[: dataset.ndim])
    start = 0
    for block in blocks:
        stop = start + len(block.regret)
        t[start:stop] = np.arange(start + 1, stop + 1)
        for dataset, values in zip(datasets, block, strict=True):
            dataset[start:stop] = values
        start = stop


def write_run(
    path: Path, draft: Path, identity: str, run: Run, stored: Stored, sums: Words
) -> None:
    """Replace the file with this snapshot. A complete run takes its rounds from the journal."""
    config, curve = run._config, run.curve
    with hdf.writing(path, "run", draft) as file:
        file.set(complete=run.complete, id=identity)
        file.set(config=json.dumps(config.as_json()), summary=json.dumps(run.summary))
        _write_instance(file, run)
        regret, graph_mse = (curve.regret, ("t",)), (curve.graph_mse, ("t",))
        _write_group(file, "curve", {"t": curve.t}, regret=regret, graph_mse=graph_mse)
        if run._estimate:
            _write_graphs(file, "estimate", config.N, [run._estimate], {})
        if run.detections:
            _write_group(
                file,
                "detections",
                {"detection": np.arange(len(run.detections))},
                t=([t for t, _ in run.detections], ("detection",)),
                arm=([-1 if arm is None else arm for _, arm in run.detections], ("detection",)),
            )
        if run.complete and config.record == "rounds":
            _write_rounds(file, config.T, config.s, journal.read(path, config.s, 0, config.T, sums))
        file.put("checksums/rounds", sums)
        file.store(stored)


def _checked_edges(n: int, effects: Any, causes: Any, weights: Any) -> Edges:
    """Kernels check no bounds, so a stored graph is checked before one sees it."""
    if (
        weights.ndim == 1
        and effects.shape == causes.shape == weights.shape
        and (effects.dtype.kind, causes.dtype.kind, weights.dtype) == ("i", "i", np.float64)
        and all(((arms >= 0) & (arms < n)).all() for arms in (effects, causes))
    ):
        edges = Edges(n, effects.astype(np.int64), causes.astype(np.int64), weights)
        if (np.diff(edges.keys) > 0).all() and weights.all():
            return edges
    raise ValueError("its edges are not those of a graph on its arms")


def _read_graphs(file: hdf.Source, name: str, n: int) -> list[Edges | None]:
    """Read the graph of a group, or that of each segment. None stands for one that it lacks."""
    is_stacked = name == "segments"
    if f"{name}/edge_weight" in file:
        cuts: Any = file[f"{name}/edge_count"].cumsum()[:-1] if is_stacked else []
        columns = (np.split(file[f"{name}/{x}"], cuts) for x in _EDGES)
        return [_checked_edges(n, *parts) for parts in zip(*columns, strict=True)]
    if (stored := file.get(f"{name}/adjacency")) is None:
        return [None]
    if stored.shape[is_stacked:] != (n, n) or stored.dtype != np.float64:
        raise ValueError(f"{name}/adjacency does not match its arms")
    return [_earlier.edges_of(matrix) for matrix in stored.reshape(-1, n, n)]


def _read_instance(file: hdf.Source) -> Instance:
    order, fields = file["instance/order"], ("means", "locations")
    if "segments/start" in file:
        columns = [file[f"segments/{name}"] for name in ("start", *fields)]
        parts = zip(_read_graphs(file, "segments", order.size), *columns, strict=True)
        segments = tuple(Segment(int(start), edges, *arrays) for edges, start, *arrays in parts)
    else:
        (edges,) = _read_graphs(file, "instance", order.size)
        segments = (Segment(1, edges, *(file[f"instance/{name}"] for name in fields)),)
    return Instance(segments, order, file.get("instance/baseline"))


def read_stored(file: hdf.Source) -> Stored:
    """Read what the engine continues from."""
    stored = file.stored()
    if file.version > 1:
        return stored
    return stored._replace(knowledge=_earlier.world_of_version_1(stored.state))


def _check_instance(instance: Instance, config: Config) -> None:
    """Kernels check no bounds, so a stored instance is checked before one sees it."""
    n, changes, levels = config.N, len(config.changes), instance.levels
    arrays = [array for part in instance.segments for array in (part.means, part.locations)]
    graphs = [part.edges for part in instance.segments]
    if (
        [array.shape for array in arrays] != [(n,), (n,)] * (changes + 1)
        or any(array.dtype != np.float64 for array in arrays)
        or (not config.world and (None in graphs or any(np.isnan(x).any() for x in arrays)))
        or not all(np.isfinite(edges.weights).all() for edges in graphs if edges)
        or (levels is not None and (levels.shape != (n,) or levels.dtype != np.float64))
        or instance.order.dtype != np.int64
        or not np.array_equal(np.sort(instance.order), np.arange(n))
    ):
        raise ValueError("its instance does not match its config")


@dataclasses.dataclass(frozen=True)
class _StoredRounds:
    """The first `count` rounds of a run, wherever its writer has put them by now."""

    path: Path
    identity: str
    s: int
    count: int
    sums: Words | None = None

    def __call__(self) -> Iterator[Rounds]:
        for start in range(0, self.count, block_rows(self.s)):
            yield self._block(start, min(start + block_rows(self.s), self.count))

    def _block(self, start: int, stop: int) -> Rounds:
        # The journal goes when the run ends, which may happen between these two looks.
        for _ in range(3):
            with hdf.reading(self.path, "run") as file:
                if file.attributes["id"] != self.identity:
                    raise InputError(f"Another run has replaced {self.path}. Load it again.")
                if "rounds/slot" in file:
                    block = Rounds(*(file.file["rounds"][x][start:stop] for x in Rounds._fields))
                    checksums.check(block, start, self.sums)
                    return block
            try:
                return next(journal.read(self.path, self.s, start, stop, self.sums))
            except FileNotFoundError:
                continue
        raise journal.missing(self.path)


def _completed(
    summary: dict[str, Any], config: Config, instance: Instance, estimate: Edges | None
) -> dict[str, Any]:
    """Add the figures that an earlier release did not keep, or None for those that are lost."""
    t = summary["rounds"]
    truth = [x for x in instance.segments if x.start <= max(t, 1)][-1].edges
    if "edge_distance" not in summary:
        summary |= {"regret_floor": floor_of_run(config, instance), **edge_scores(estimate, truth)}
    numbers = () if config.world else range(len(instance.segments))
    payoffs = (instance.best_payoff(k, config.s) for k in numbers)
    return summary | {
        "edges": truth and truth.weights.size,
        "relative_regret": instance.relative_regret(summary["regret"], t, payoffs),
        "recovered_at": None,
        "cpu_seconds": None,
    }


def _read_run(file: hdf.Source, path: Path) -> Run:
    instance, options = _read_instance(file), json.loads(file.attributes["config"])
    for name, value in (("graph", "edges"), ("means", "means")):
        options[name] = getattr(instance.segments[0], value) if options[name] else None
    options["graph"] = _read_graphs(file, "given", instance.order.size)[0] or options["graph"]
    config, summary = from_file(options), json.loads(file.attributes["summary"])
    _check_instance(instance, config)
    (estimate,) = _read_graphs(file, "estimate", config.N)
    if "edges" not in summary:
        summary = _completed(summary, config, instance, estimate)
    detections = []
    if "detections/t" in file:
        pairs = zip(file["detections/t"].tolist(), file["detections/arm"].tolist(), strict=True)
        detections = [(t, None if arm < 0 else arm) for t, arm in pairs]
    sums = file["checksums/rounds"] if file.version > 1 else None
    return Run(
        bool(file.attributes["complete"]),
        Curve(*(file[f"curve/{name}"] for name in Curve._fields)),
        estimate,
        detections,
        summary,
        path,
        config,
        instance,
        _StoredRounds(path.resolve(), file.attributes["id"], config.s, summary["rounds"], sums),
        str(file.attributes.get("version")),
    )


def load_run(path: StrPath) -> Run:
    """Read a run file. The run may be finished, in progress or cut short, and is not disturbed."""
    with hdf.reading(_checks.path("path", path), "run") as file:
        return _read_run(file, Path(path))
