"""The commands and their flags. A flag left out takes the library's default."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from importlib import import_module
from typing import NoReturn

from bnp.inputs.choices import (
    BOUND_METHODS,
    BRANCHINGS,
    CENTERS,
    MASTERS,
    METHODS,
    METRICS,
    PRICERS,
)
from bnp.version import __version__

_COMMANDS = {
    "solve": "find the best clustering, and a bound that proves it",
    "certify": "measure another tool's clustering against the best",
    "bound": "compute the root relaxation's lower bound and its duals",
    "tradeoff": "tabulate the optimum for each number of outliers",
    "verify": "recheck all that a saved result claims",
    "run": "run the study in a TOML file, or resume it",
    "report": "write a study's tables and figures",
}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="bnp",
        description="K-means with outliers, solved to proven optimality.",
        epilog="Example: bnp solve points.csv -k 3 -m 5% --labels clusters.csv",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bnp {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    declared_by = {"verify": _add_verify, "run": _add_run, "report": _add_report}
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name in declared_by:
            declared_by[name](command)
        else:
            _add_solving(command, name)
    return parser


def _handler_in(module: str, name: str) -> Callable[[Namespace], int]:
    """A handler whose module, which is slow to load, is not loaded before it is called."""
    return lambda arguments: getattr(import_module(module), name)(arguments)


def _add_input(command: ArgumentParser) -> None:
    """FILE, and the flags that `bnp.cli.flags.read_input` acts on."""
    formats = "CSV, xlsx, Parquet, ARFF, LIBSVM, .mat, .npy, TSPLIB, a graph; - for standard input"
    command.add_argument("file", metavar="FILE", help=formats)
    add = command.add_argument_group("data").add_argument
    add("--columns", metavar="A,B", help="the coordinates: names, numbers from 1, or 2-5")
    add("--exclude", metavar="A,B", help="columns that are not coordinates")
    add("--weights", metavar="SOURCE", help="a column of FILE, or a file of one column")
    add("--outlier-costs", metavar="SOURCE", help="what each outlier takes of M; as --weights")
    add("--standardize", action="store_true", help="give each column mean 0 and variance 1")
    add("--drop-missing", action="store_true", help="skip rows with an empty or mistyped cell")

    add = command.add_argument_group("format of FILE, worked out unless given").add_argument
    add("--header", action=BooleanOptionalAction, help="whether the first row is names")
    add("--decimal-comma", action=BooleanOptionalAction, help="whether 1,500 is one and a half")
    add("--comments", action=BooleanOptionalAction, help="whether #, %% and // start comment lines")
    add("--delimiter", metavar="MARK", help="such as ';', or tab, space, or none for one column")
    add("--skip-lines", metavar="LINES", help="lines to ignore, such as 1-3,152")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift-jis")
    add("--sheet", metavar="NAME", help="a workbook's sheet, or a MATLAB file's variable")


def _add_solving(command: ArgumentParser, name: str) -> None:
    command.usage = f"%(prog)s FILE {_required(name)} [options]"
    problem = command.add_argument_group("problem").add_argument
    _add_input(command)
    _add_problem(command, problem, name)
    _add_solver(command, name)
    _add_output(command, name)
    command.set_defaults(handler=_handler_in("bnp.cli.commands", name))


def _add_verify(command: ArgumentParser) -> None:
    command.usage = "%(prog)s RESULT FILE [options]"
    command.epilog = (
        "FILE is read as it was for RESULT, unless flags say otherwise. "
        "The exit status is 0 only if every claim was checked and holds."
    )
    command.add_argument("result", metavar="RESULT", help="a file from bnp solve -o")
    _add_input(command)
    _add_metric_and_rules(
        command.add_argument_group("problem, as in RESULT unless given").add_argument
    )
    add = command.add_argument_group("checking").add_argument
    limit = "default: 60 more than three times the solve took, up to 3600; inf for none"
    add("--time-limit", type=float, metavar="SECONDS", help=limit)
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--json", action="store_true", help="print the verdict as one JSON object")
    _add_verbosity(add, has_progress=False)
    command.set_defaults(handler=_handler_in("bnp.cli.verify_command", "verify"))


def _add_run(command: ArgumentParser) -> None:
    add = command.add_argument
    add("config", metavar="CONFIG", help="the study, in TOML")
    add("--out", metavar="DIR", help="the folder for its records and results.csv")
    add("--jobs", type=int, metavar="N", help="runs at once on this machine; default: 1")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--dry-run", action="store_true", help="check the config and list the runs")
    _add_verbosity(add)
    command.set_defaults(handler=_handler_in("bnp.cli.study_commands", "run"))


def _add_report(command: ArgumentParser) -> None:
    command.add_argument("folder", metavar="DIR", help="the folder that bnp run wrote")
    command.add_argument("--out", metavar="OTHER", help="where to write; default: DIR/report")
    command.set_defaults(handler=_handler_in("bnp.cli.study_commands", "report"))


def _add_verbosity(add: Callable[..., object], has_progress: bool = True) -> None:
    if has_progress:
        add("--verbose", action="store_true", help="show progress even when not on a terminal")
    add("--quiet", action="store_true", help="print nothing on standard error but errors")


def _required(name: str) -> str:
    return {"certify": "LABELS", "tradeoff": "-k K -m M"}.get(name, "-k K [-m M]")


def _add_problem(command: ArgumentParser, add: Callable[..., object], name: str) -> None:
    if name == "certify":
        source = "a column of FILE, or a file with a label for each row"
        command.add_argument("given_labels", metavar="LABELS", help=source)
        add("--outlier-label", default="-1", metavar="LABEL", help="default: -1; 0 for tclust")
        add("--label-column", metavar="NAME", help="the column of LABELS, if it has several")
    elif name == "tradeoff":
        add("-k", "--n-clusters", metavar="K", help="3, or a list such as 2,3,4")
        add(
            "-m", "--max-outliers", required=True, metavar="M", help="8 or 5%% for 0 to M, or 0,4,8"
        )
    else:
        add(
            "-k",
            "--n-clusters",
            type=int,
            metavar="K",
            help="at most K clusters; a graph has its own",
        )
        add("-m", "--n-outliers", default="0", metavar="M", help="a budget such as 8 or 5%%")
        add("--trim", type=float, metavar="SHARE", help="the budget as a share, such as 0.05")
    add("--center", choices=CENTERS, help="default: mean, or medoid for a matrix")
    _add_metric_and_rules(add)


def _add_metric_and_rules(add: Callable[..., object]) -> None:
    names = "sqeuclidean (the default), euclidean, manhattan, cosine, haversine, another of SciPy's"
    meaning = f"the distance to a medoid: {names}, or precomputed if FILE is a matrix"
    add("--metric", choices=METRICS, metavar="NAME", help=meaning)
    add(
        "--min-size", type=int, metavar="ROWS", help="the fewest rows in each of exactly K clusters"
    )
    add("--max-size", type=int, metavar="ROWS", help="the most rows in a cluster")
    add(
        "--links",
        metavar="PAIRS",
        help="a file of lines ML i j (must link) and CL i j (cannot), from 0",
    )


def _add_solver(command: ArgumentParser, name: str) -> None:
    add = command.add_argument_group("solver").add_argument
    limit = "60" if name == "certify" else "none"
    add("--time-limit", type=float, metavar="SECONDS", help=f"default: {limit}")
    add("--gap", type=float, help="the relative gap at which to stop; default: 1e-4")
    methods = BOUND_METHODS if name == "bound" else METHODS
    add("--method", choices=methods, help="default: the fastest exact one")
    if name != "bound":
        add("--node-limit", type=int, metavar="NODES")
        add("--branching", choices=BRANCHINGS)
    add("--pricer", choices=PRICERS)
    add("--master", choices=MASTERS)
    if name in ("solve", "bound"):
        add("--init", metavar="FILE", help="a label for each row, or a centre in each row")
    add("--seed", type=int, help="default: 0")
    add("--threads", type=int, metavar="N", help="default: one for each core")


def _add_output(command: ArgumentParser, name: str) -> None:
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object, with every field")
    if name == "solve":
        add("-o", "--output", metavar="OUT.json", help="save the result and its certificate")
    if name in ("solve", "certify"):
        add("--labels", metavar="OUT.csv", help="write FILE's rows with their cluster and distance")
    if name != "bound":
        what = "cost against M" if name == "tradeoff" else "the best clustering"
        add("--plot", metavar="OUT.png", help=f"draw {what}, as PNG, SVG or PDF")
    _add_verbosity(add)
