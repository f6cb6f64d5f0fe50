"""The check that `master` and `pricing` are our packages, and not files of the user's."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_name_clashes() -> None:
    """Raise `ImportError` for a module that hides one of ours. That module is not run."""
    for name in ("master", "pricing"):
        try:
            spec = find_spec(name)
        except ValueError:  # a module that a program made and registered itself
            place = f"sys.modules[{name!r}]"
        else:
            ours = Path(__file__).parents[1] / name
            folders = list(spec.submodule_search_locations or []) if spec else []
            if spec is None or ours.resolve() in (Path(folder).resolve() for folder in folders):
                continue
            place = folders[0] if folders else str(spec.origin)
        message = (
            f"{place} hides the package {name!r}, which is part of bnp; "
            f"rename it, for example to my_{name}{Path(place).suffix}"
        )
        # The command imports this package before it can catch anything.
        if [Path(program).stem for program in sys.orig_argv[-len(sys.argv) :][:1]] == ["bnp"]:
            print(f"bnp: error: {message}", file=sys.stderr)
            sys.exit(2)
        raise ImportError(message, name=name)
