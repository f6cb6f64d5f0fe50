"""The search for the price on outliers that gives the best bound."""

from dataclasses import dataclass

from bnp.solvers.line.relaxation import Path, Relaxation

_MAX_PASSES = 60
_SPENDING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Bracket:
    """The path with the best bound, and the nearest ones that spend too little and too much.

    The three are the same when one path settles the matter.
    """

    best: Path
    under: Path
    over: Path

    @property
    def paths(self) -> list[Path]:
        return [self.under] if self.under is self.over else [self.under, self.over]

    def share(self, budget: float) -> float:
        """How much of `over` to mix with `under` in order to spend the budget."""
        spread = self.over.spent - self.under.spent
        return (budget - self.under.spent) / spread if spread > 0 else 0.0


def best_price(
    relaxation: Relaxation, price: float, cutoff: float, worthwhile: float = 0.03
) -> Bracket:
    """Maximise the bound, a concave function of the price, or take it past `cutoff`.

    Stops once no price could close more than the `worthwhile` share of the gap up to `cutoff`.
    """
    budget = relaxation.budget
    best = path = relaxation.path(price)
    under = over = None
    factor = 1.03
    for _ in range(_MAX_PASSES):
        if path.bound > best.bound:
            best = path
        if best.bound >= cutoff or abs(path.spent - budget) <= _SPENDING_TOLERANCE * budget:
            return Bracket(best, path, path)
        if path.spent < budget:
            under = path
        else:
            over = path

        if under and over:
            price = max(0.0, (under.cost - over.cost) / (over.spent - under.spent))
            peak = under.cost + price * (under.spent - budget)
            if peak - best.bound <= worthwhile * (cutoff - best.bound):
                break
        elif under:
            price = price / factor if factor < 1e30 else 0.0
        else:
            price = min(price * factor or cutoff * 1e-9, 2 * cutoff)
        if price == path.price:
            break
        factor = min(factor**3, 1e30)
        path = relaxation.path(price)
    return Bracket(best, under or path, over or path)
