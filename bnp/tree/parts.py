"""Which pricer and which master "auto" means."""

from bnp.inputs.options import Options
from bnp.problem import Problem
from pricing.interval import price_interval
from pricing.medoid import price_medoid
from pricing.miqp import price_miqp
from pricing.protocol import Pricer
from pricing.spatial import price_spatial

PRICERS: dict[str, Pricer] = {
    "interval": price_interval,
    "medoid": price_medoid,
    "miqp": price_miqp,
    "spatial": price_spatial,
}
_MOST_POINTS_FOR_SIMPLEX = 20


def choose_pricer(problem: Problem, options: Options) -> str:
    if options.pricer != "auto":
        return options.pricer
    if problem.medoids:
        return "medoid"
    return "interval" if problem.dimension == 1 else "spatial"


def choose_master(problem: Problem, options: Options) -> str:
    if options.master != "auto":
        return options.master
    return "simplex" if len(problem) <= _MOST_POINTS_FOR_SIMPLEX else "proximal"
