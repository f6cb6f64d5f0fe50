"""The modules that released pickles name, and where their classes are now."""

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "bnp.assessment": "bnp.api.certify",
    "bnp.certificates.statement": "bnp.certificates.schema",
    "bnp.estimators": "bnp.api.estimators",
    "bnp.estimators.clusterers": "bnp.api.estimators",
    "bnp.table": "bnp.api.tradeoff",
    "bnp.tree": "bnp.plugins",
    "bnp.tree.splits": "bnp.plugins",
}


class _OldModule(ModuleType):
    """Loads the new module only when a class is asked for, to keep `import bnp` quick."""

    def __getattr__(self, name: str) -> object:
        if not name[:1].isupper():  # tools probe every module for names such as `__file__`
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MOVED[self.__name__]), name)


def register_old_names() -> None:
    sys.modules.update({name: _OldModule(name) for name in _MOVED})
