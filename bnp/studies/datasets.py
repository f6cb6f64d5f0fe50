"""Find and load each instance's data, once."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

from bnp.files.clusterings import read_start
from bnp.files.dialect import READING, SIDE_FILES
from bnp.files.links import Links, read_links
from bnp.files.npy import table_of_array
from bnp.files.points import Points, read_points, select_points
from bnp.inputs.rows import FLAGS, prepare
from bnp.studies import generators
from bnp.studies.spelling import suggestion
from bnp.studies.task import Dataset, Settings
from bnp.wording import printable
from pricing.kernels import Floats, Ints

_MOST_GENERATED_COORDINATES = 500_000_000


def source_of(instance: Settings, solver: Settings) -> Settings:
    """The settings that say which data a run is on."""
    if "file" in instance:
        both = instance | solver
        return {key: both[key] for key in ("file", *READING) if key in both}
    for key in solver.keys() & set(READING):
        raise ValueError(f"{key} needs an instance with a file, not a generator")
    name = instance["generator"]
    given = {key: instance[key] for key in generators.defaults_of(name) if key in instance}
    return {"generator": name} | generators.check_parameters(name, given)


class DatasetLoader:
    """The data sets of a study, with files looked up beside its config and then in BNP_DATA."""

    def __init__(self, folder: Path) -> None:
        self._folders = [folder]
        if root := os.environ.get("BNP_DATA"):
            self._folders += [Path(root), Path(root, "data")]
        self._loaded: dict[tuple[str, str | None], Dataset] = {}
        self._rows: dict[Dataset, tuple[int, Ints]] = {}
        self._starts: dict[tuple[str, Dataset, int], Floats] = {}
        self._links: dict[tuple[str, Dataset], Links] = {}
        self._names: dict[Dataset, tuple[str, ...]] = {}
        self._metrics: dict[Dataset, set[str | None]] = {}
        self._told: set[tuple[str, str]] = set()
        self._reserved: set[str] = set()
        self._room = _MOST_GENERATED_COORDINATES

    def reserve(self, source: Settings) -> None:
        """Refuse a missing file or too much data, before any time goes into loading."""
        if repr(source) in self._reserved:
            return
        self._reserved.add(repr(source))
        if "file" in source:
            self._locate(source["file"])
            return
        self._room -= generators.count_coordinates(source["generator"], source)
        if self._room < 0:
            raise ValueError(
                f"a study may generate at most {_MOST_GENERATED_COORDINATES:,} coordinates in "
                "all; split it in two"
            )

    def load(self, source: Settings, metric: str | None) -> Dataset:
        """Some metrics change how a file is read. The others share one copy of it."""
        is_file = "file" in source
        is_special = is_file and metric in (None, "precomputed", "haversine")
        key = repr(source), metric if is_special else "sqeuclidean"
        if key not in self._loaded:
            self._loaded[key] = (
                self._load_file(metric=metric, **source) if is_file else _generate(**source)
            )
        dataset = self._loaded[key]
        if is_file and not is_special and (metrics := self._metrics[dataset]).isdisjoint([metric]):
            metrics.add(metric)  # some notes depend on the metric
            self._tell(
                source["file"], prepare(dataset.X, str(metric), self._names[dataset], FLAGS).notes
            )
        return dataset

    def load_links(self, name: str, dataset: Dataset) -> Links:
        """Pairs, read as `--links` is: by the file's rows."""
        if (name, dataset) not in self._links:
            n_rows, kept = self._rows.get(dataset, (len(dataset.X), None))
            self._links[name, dataset] = read_links(self._locate(name), n_rows, kept)
        return self._links[name, dataset]

    def load_init(self, name: str, source: Settings, dataset: Dataset, n_clusters: int) -> Floats:
        """A start, read as `--init` is: by the file's rows, and in its units."""
        key = name, dataset, n_clusters
        if key not in self._starts:
            path = self._locate(name)
            if "file" in source:  # read again, since keeping every file's cells would cost memory
                points = self._read(metric=dataset.metric, **source)
            else:
                points = select_points(table_of_array(source["generator"], dataset.X))
            self._starts[key] = read_start(path, points, n_clusters)
        return self._starts[key]

    def _load_file(self, file: str, **given: object) -> Dataset:
        points = self._read(file, **given)
        self._tell(file, points.notices)
        arrays = points.X, points.weights, points.outlier_costs
        dataset = Dataset(*arrays, points.metric, points.n_medians)
        self._rows[dataset] = len(points.table), points.rows
        self._names[dataset], self._metrics[dataset] = points.columns, {points.metric}
        return dataset

    def _tell(self, file: str, notices: Iterable[str]) -> None:
        for notice in notices:
            if (file, notice) not in self._told:
                self._told.add((file, notice))
                logging.getLogger("bnp").warning("%s: %s", file, printable(notice))

    def _read(self, file: str, **given: object) -> Points:
        options: Settings = dict(given)
        for key in options.keys() & set(SIDE_FILES):
            # A column of the file, unless it has a suffix and such a file exists.
            name = str(options[key])
            options[key] = (Path(name).suffix and self._find(name)) or name
        return read_points(self._locate(file), **options)

    def _candidates(self, name: str) -> list[Path]:
        return [(folder / os.path.expanduser(name)).absolute() for folder in self._folders]  # noqa: PTH111

    def _find(self, name: str) -> Path | None:
        return next(filter(os.path.isfile, self._candidates(name)), None)

    def _locate(self, name: str) -> Path:
        if path := self._find(name):
            return path
        folders = filter(os.path.isdir, (path.parent for path in self._candidates(name)))
        files = [path for folder in folders for path in folder.glob("*") if path.is_file()]
        near = suggestion(name, [str(Path(name).parent / path.name) for path in files])
        if len(self._folders) == 1:
            raise ValueError(f"no file {name!r} beside the config, and BNP_DATA is not set{near}")
        raise ValueError(f"no file {name!r} beside the config or in {self._folders[1]}{near}")


def _generate(generator: str, **parameters: object) -> Dataset:
    return Dataset(generators.GENERATORS[generator](**parameters))
