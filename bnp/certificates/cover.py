"""Whether the leaves together hold every clustering."""

import json

from bnp.certificates.certificate import Leaf, Path, write_decision
from bnp.certificates.verdict import Failed, require
from bnp.wording import counted
from pricing.decisions import Decisions

_Tree = dict[Decisions, "_Tree"]


def check_cover(leaves: list[Leaf]) -> str:
    """They do if the tree that their paths make has both sides of every split."""
    require(leaves, "the certificate has no leaves")
    root: _Tree = {}
    for leaf in leaves:
        node = root
        for decision in leaf.path:
            node = node.setdefault(decision, {})

    pending: list[tuple[Path, _Tree]] = [((), root)]
    while pending:
        path, node = pending.pop()
        for decision, child in node.items():
            if (other := _opposite(decision)) not in node:
                missing = json.dumps(write_decision(other))
                raise Failed(f"no leaf takes the branch {missing} at depth {len(path) + 1}")
            pending.append(((*path, decision), child))
    if not root:
        return "the root is the only leaf"
    return f"{counted(len(leaves), 'leaf', 'leaves')} hold every clustering"


def _opposite(decision: Decisions) -> Decisions:
    """What holds of every clustering that breaks a single decision."""
    counts = tuple(
        count._replace(
            limit=count.limit + (-1 if count.at_least else 1), at_least=not count.at_least
        )
        for count in decision.counts
    )
    return Decisions(
        together=decision.apart,
        apart=decision.together,
        dropped=decision.kept,
        kept=decision.dropped,
        counts=counts,
    )
