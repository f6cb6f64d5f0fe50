"""The master problem of K-medoids, which is the LP of the p-median problem.

A site holds at most one medoid. So in place of K times the best column, the bound takes the K most
profitable sites, among them those that branching has opened:

    Σ π − M λ − Σ_{j chosen} profit_j.

Branching and reduced-cost fixing only change which sites may be chosen, so pricing stays as it is.
`node` holds this formula, and `bounder` proposes the duals.
"""
