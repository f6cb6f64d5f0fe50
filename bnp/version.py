"""The version, apart from `bnp` so that no module need import the package's front."""

__version__ = "0.5.0"
