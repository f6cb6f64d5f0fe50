"""The values that each named option takes. Light to import, for the command line's help."""

CENTERS = ("mean", "medoid")
METHODS = ("auto", "bnp", "dp", "compact", "heuristic", "dp-heuristic")
PRICERS = ("auto", "spatial", "interval", "miqp")
MASTERS = ("auto", "simplex", "proximal", "textbook")
BRANCHINGS = ("auto", "ryan-foster", "region")
