"""The layout of a run file. docs/files.md is its specification."""

import dataclasses
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from . import _hdf, _journal
from ._config import configure
from ._files import StrPath
from ._instance import Instance, Segment
from ._run import Curve, Rounds, Run, block_rows
from ._state import Arrays
from .errors import InputError

_AXES = "adjacency[i, j] is the effect of arm j on arm i: in C order the last axis is the cause"
_MATRIX = ("effect", "cause")


def _scale(group: h5py.Group, name: str, values: Any) -> None:
    group.create_dataset(name, data=values).make_scale(name)


def _attach(dataset: h5py.Dataset, dimensions: tuple[str, ...]) -> None:
    for axis, name in enumerate(dimensions):
        dataset.dims[axis].attach_scale(dataset.parent[name])
    if dimensions[-2:] == _MATRIX:
        dataset.attrs["axes"] = _AXES


def _write_group(
    file: h5py.File, name: str, scales: dict[str, Any], **variables: tuple[Any, tuple[str, ...]]
) -> None:
    group = file.create_group(name)
    for scale, values in scales.items():
        _scale(group, scale, values)
    for variable, (values, dimensions) in variables.items():
        _attach(group.create_dataset(variable, data=values), dimensions)


def _write_instance(file: h5py.File, run: Run) -> None:
    arms, segments = np.arange(run._config.N), run.segments
    axes = {"effect": arms, "cause": arms, "arm": arms}
    _write_group(
        file,
        "instance",
        {**axes, "position": arms},
        adjacency=(run.adjacency, _MATRIX),
        means=(run.means, ("arm",)),
        locations=(segments[0].locations, ("arm",)),
        order=(run._instance.order, ("position",)),
    )
    if len(segments) > 1:
        _write_group(
            file,
            "segments",
            {**axes, "start": [segment.start for segment in segments]},
            adjacency=([segment.adjacency for segment in segments], ("start", *_MATRIX)),
            means=([segment.means for segment in segments], ("start", "arm")),
            locations=([segment.locations for segment in segments], ("start", "arm")),
        )


def _write_rounds(file: h5py.File, horizon: int, s: int, blocks: Iterable[Rounds]) -> None:
    group = file.create_group("rounds")
    _scale(group, "slot", np.arange(s))
    t = group.create_dataset("t", (horizon,), np.int64)
    t.make_scale("t")
    datasets = (
        group.create_dataset("arms", (horizon, s), np.int32),
        group.create_dataset("rewards", (horizon, s), np.float64),
        group.create_dataset("regret", (horizon,), np.float64),
    )
    for dataset in datasets:
        _attach(dataset, ("t", "slot")[: dataset.ndim])
    start = 0
    for block in blocks:
        stop = start + len(block.regret)
        t[start:stop] = np.arange(start + 1, stop + 1)
        for dataset, values in zip(datasets, block, strict=True):
            dataset[start:stop] = values
        start = stop


def write_run(path: Path, draft: Path, identity: str, run: Run, state: Arrays) -> None:
    """Replace the file with this snapshot. A complete run takes its rounds from the journal."""
    config, curve = run._config, run.curve
    with _hdf.writing(path, "run", draft) as file:
        file.attrs["complete"] = np.int8(run.complete)
        file.attrs["config"] = json.dumps(config.as_json())
        file.attrs["summary"] = json.dumps(run.summary)
        file.attrs["id"] = identity
        _write_instance(file, run)
        regret, graph_mse = (curve.regret, ("t",)), (curve.graph_mse, ("t",))
        _write_group(file, "curve", {"t": curve.t}, regret=regret, graph_mse=graph_mse)
        if run.estimate is not None:
            axes = dict.fromkeys(_MATRIX, np.arange(config.N))
            _write_group(file, "estimate", axes, adjacency=(run.estimate, _MATRIX))
        if run.detections:
            _write_group(
                file,
                "detections",
                {"detection": np.arange(len(run.detections))},
                t=([t for t, _ in run.detections], ("detection",)),
                arm=([-1 if arm is None else arm for _, arm in run.detections], ("detection",)),
            )
        if run.complete and config.record == "rounds":
            _write_rounds(file, config.T, config.s, _journal.read(path, config.s, 0, config.T))
        _hdf.write_state(file.create_group("state"), state)


def _read_instance(file: h5py.File) -> Instance:
    fields = ("adjacency", "means", "locations")
    if "segments" in file:
        parts = zip(*(file["segments"][name][()] for name in ("start", *fields)), strict=True)
        segments = tuple(Segment(int(start), *arrays) for start, *arrays in parts)
    else:
        segments = (Segment(1, *(file["instance"][name][()] for name in fields)),)
    return Instance(segments, file["instance/order"][()])


def _check_instance(instance: Instance, n: int, changes: int) -> None:
    """Kernels check no bounds, so a stored instance is checked before one sees it."""
    arrays = [
        array
        for part in instance.segments
        for array in (part.adjacency, part.means, part.locations)
    ]
    if (
        [array.shape for array in arrays] != [(n, n), (n,), (n,)] * (changes + 1)
        or any(array.dtype != np.float64 or np.isnan(array).any() for array in arrays)
        or instance.order.dtype != np.int64
        or sorted(instance.order.tolist()) != list(range(n))
    ):
        raise ValueError("its instance does not match its config")


@dataclasses.dataclass(frozen=True)
class _StoredRounds:
    """The first `count` rounds of a run, wherever its writer has put them by now."""

    path: Path
    identity: str
    s: int
    count: int

    def __call__(self) -> Iterator[Rounds]:
        for start in range(0, self.count, block_rows(self.s)):
            yield self._block(start, min(start + block_rows(self.s), self.count))

    def _block(self, start: int, stop: int) -> Rounds:
        # The journal goes when the run ends, which may happen between these two looks.
        for _ in range(3):
            with _hdf.reading(self.path, "run") as file:
                if file.attrs["id"] != self.identity:
                    raise InputError(f"Another run has replaced {self.path}. Load it again.")
                if "rounds" in file:
                    return Rounds(*(file["rounds"][name][start:stop] for name in Rounds._fields))
            try:
                return next(_journal.read(self.path, self.s, start, stop))
            except FileNotFoundError:
                continue
        raise _journal.missing(self.path)


def _read_run(file: h5py.File, path: Path) -> Run:
    instance, options = _read_instance(file), json.loads(file.attrs["config"])
    for name, value in (("graph", "adjacency"), ("means", "means")):
        options[name] = getattr(instance.segments[0], value) if options[name] else None
    config, summary = configure(**options), json.loads(file.attrs["summary"])
    _check_instance(instance, config.N, len(config.changes))
    detections = []
    if "detections" in file:
        pairs = zip(
            file["detections/t"][()].tolist(), file["detections/arm"][()].tolist(), strict=True
        )
        detections = [(t, None if arm < 0 else arm) for t, arm in pairs]
    return Run(
        bool(file.attrs["complete"]),
        Curve(*(file["curve"][name][()] for name in Curve._fields)),
        file["estimate/adjacency"][()] if "estimate" in file else None,
        detections,
        summary,
        path,
        config,
        instance,
        _StoredRounds(path.resolve(), file.attrs["id"], config.s, summary["rounds"]),
    )


def load_run(path: StrPath) -> Run:
    """Read a run file. The run may be finished, in progress or cut short, and is not disturbed."""
    with _hdf.reading(Path(path), "run") as file:
        return _read_run(file, Path(path))
