"""The commands and their flags. A flag left out takes the library's default."""

import argparse
from typing import NoReturn

from bnp import __version__
from bnp.inputs.choices import BRANCHINGS, CENTERS, MASTERS, METHODS, PRICERS

_COMMANDS = {
    "solve": "find the best clustering, and a bound that proves it",
    "bound": "compute the root relaxation's lower bound and its duals",
    "tradeoff": "tabulate the optimum for each number of outliers",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bnp",
        description="K-means with outliers, solved to proven optimality.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bnp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        _add_problem(command, name)
        _add_solver(command, name)
        _add_input_and_output(command)
        command.set_defaults(handler=_run)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    from bnp.cli.commands import run_command  # slow to load, so not before it is needed

    return run_command(arguments)


def _add_problem(command: argparse.ArgumentParser, name: str) -> None:
    command.add_argument("file", metavar="FILE", help="CSV or TSPLIB; - for standard input")
    add = command.add_argument_group("problem").add_argument
    if name == "tradeoff":
        add("-k", "--n-clusters", required=True, metavar="K", help="3, or a list such as 2,3,4")
        add(
            "-m", "--max-outliers", required=True, metavar="M", help="8 or 5%% for 0 to M, or 0,4,8"
        )
    else:
        add("-k", "--n-clusters", required=True, type=int, metavar="K", help="at most K clusters")
        add("-m", "--n-outliers", default="0", metavar="M", help="a budget such as 8 or 5%%")
        add("--trim", type=float, metavar="SHARE", help="the budget as a share, such as 0.05")
    add("--weights", metavar="SOURCE", help="a column of FILE, or a file of one column")
    add("--outlier-costs", metavar="SOURCE", help="what each outlier takes of M; as --weights")
    add("--center", choices=CENTERS, help="default: mean")


def _add_solver(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("solver").add_argument
    if name != "bound":
        add("--method", choices=METHODS, help="default: the fastest exact one")
        add("--branching", choices=BRANCHINGS)
        add("--node-limit", type=int, metavar="NODES")
    add("--pricer", choices=PRICERS)
    add("--master", choices=MASTERS)
    add("--gap", type=float, help="the relative gap at which to stop; default: 1e-4")
    add("--time-limit", type=float, metavar="SECONDS")
    if name != "tradeoff":
        add("--init", metavar="FILE", help="a label for each row, or a centre in each row")
    add("--seed", type=int, help="default: 0")


def _add_input_and_output(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("input and output").add_argument
    add("--columns", metavar="A,B,...", help="the coordinates, by name or by number from 1")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is names")
    add("--decimal-comma", action="store_true", help="read 1,5 as one and a half")
    add("--json", action="store_true", help="print one JSON object, with every field")
    add("--verbose", action="store_true", help="show progress even when not on a terminal")
    add("--quiet", action="store_true", help="print nothing on standard error but errors")
