"""The master problem of a node, from a problem and decisions."""

from dataclasses import replace

from bnp.problem import Problem
from master.node import Node, build_node
from pricing.decisions import Decisions
from pricing.items import build_items


def plain_node(problem: Problem, decisions: Decisions) -> Node:
    """The relaxation as the paper writes it."""
    items = build_items(problem.points, problem.weights, decisions, medoids=problem.medoids)
    costs, n_clusters = problem.outlier_costs, problem.n_clusters
    return build_node(items, costs, decisions, n_clusters, problem.spendable)


def tree_node(problem: Problem, decisions: Decisions) -> Node:
    """A node of the tree, in which no item too dear for the budget is droppable."""
    node = plain_node(problem, decisions)
    return replace(node, droppable=node.droppable & (node.outlier_costs <= node.budget))
