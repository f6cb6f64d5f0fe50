"""The functions and estimators that solve a problem. `bnp` exports them."""
