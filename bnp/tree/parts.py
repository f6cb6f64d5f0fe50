"""The pricer and the master that the options name."""

from importlib import import_module

from bnp.inputs.options import Options
from bnp.problem import Problem
from bnp.tree.adapters import OwnPricer
from pricing.protocol import Pricer

_MOST_POINTS_FOR_SIMPLEX = 20


def built_in_pricer(problem: Problem, name: str = "auto") -> Pricer:
    name = _fastest_pricer(problem) if name == "auto" else name
    # Loaded on demand, since `miqp` brings in much of SciPy.
    return getattr(import_module(f"pricing.{name}"), f"price_{name}")


def make_pricer(problem: Problem, options: Options) -> Pricer:
    if isinstance(options.pricer, str):
        return built_in_pricer(problem, options.pricer)
    return OwnPricer(options.pricer, built_in_pricer(problem))


def choose_pricer(problem: Problem, options: Options) -> str:
    """The name of the pricer that runs."""
    if not isinstance(options.pricer, str):
        return type(options.pricer).__name__
    return _fastest_pricer(problem) if options.pricer == "auto" else options.pricer


def choose_master(problem: Problem, options: Options) -> str:
    if options.master != "auto":
        return options.master
    return "simplex" if len(problem) <= _MOST_POINTS_FOR_SIMPLEX else "proximal"


def _fastest_pricer(problem: Problem) -> str:
    if problem.medoids:
        return "medoid"
    return "interval" if problem.dimension == 1 else "spatial"
