"""The methods of `bnp.solve`. `methods` chooses one, and `tree` is branch-and-price."""
