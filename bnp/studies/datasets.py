"""Find and load each instance's data, once."""

import logging
import os
from pathlib import Path

from bnp.files.clusterings import read_start
from bnp.files.dialect import READING, SIDE_FILES
from bnp.files.npy import table_of_array
from bnp.files.points import Points, read_points, select_points
from bnp.studies import generators
from bnp.studies.spelling import suggestion
from bnp.studies.task import Dataset, Settings
from bnp.wording import printable
from pricing.kernels import Floats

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
        self._loaded: dict[str, Dataset] = {}
        self._starts: dict[tuple[str, str, int], Floats] = {}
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

    def load(self, source: Settings) -> Dataset:
        if repr(source) not in self._loaded:
            make = self._load_file if "file" in source else _generate
            self._loaded[repr(source)] = make(**source)
        return self._loaded[repr(source)]

    def load_init(self, name: str, source: Settings, n_clusters: int) -> Floats:
        """A start, read as `--init` is: by the file's rows, and in its units."""
        key = name, repr(source), n_clusters
        if key not in self._starts:
            path = self._locate(name)
            if "file" in source:  # read again, since keeping every file's cells would cost memory
                points = self._read(**source)
            else:
                points = select_points(table_of_array(source["generator"], self.load(source).X))
            self._starts[key] = read_start(path, points, n_clusters)
        return self._starts[key]

    def _load_file(self, file: str, **given: object) -> Dataset:
        points = self._read(file, **given)
        for notice in points.notices:
            logging.getLogger("bnp").warning("%s: %s", file, printable(notice))
        return Dataset(points.X, points.weights, points.outlier_costs)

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
