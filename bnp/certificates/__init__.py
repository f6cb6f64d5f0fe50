"""Saving a result with its proof, and rechecking it. See docs/certificates.md."""
