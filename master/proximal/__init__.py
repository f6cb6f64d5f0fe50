"""The proximal master: a stabilised first-order method over a pool of centres."""
