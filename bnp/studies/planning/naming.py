"""Short names that tell a study's instances apart, and its solvers."""

import json
from collections import defaultdict
from collections.abc import Sequence

from bnp.studies.planning.keys import BASELINE_DEFAULTS
from bnp.studies.task import BASELINE, Settings


def name_instances(names: Sequence[str | None], sources: Sequence[Settings]) -> list[str]:
    """The given name, else the file or generator, with the settings that its namesakes vary."""
    stems = [
        name or source.get("file") or source["generator"]
        for name, source in zip(names, sources, strict=True)
    ]
    namesakes = defaultdict(list)
    for stem, source in zip(stems, sources, strict=True):
        namesakes[stem].append(source)
    varied = {stem: _varied(group) for stem, group in namesakes.items()}
    details = [_spell(source, varied[stem]) for stem, source in zip(stems, sources, strict=True)]
    return [
        f"{stem} ({', '.join(words)})" if words else stem
        for stem, words in zip(stems, details, strict=True)
    ]


def name_solvers(options: Sequence[Settings]) -> list[str]:
    """The method, with the options that its runs vary. Seeds are repeats of one solver."""
    by_method = defaultdict(list)
    for each in options:
        by_method[each.get("method")].append(each)
    varied = {
        method: [key for key in _varied(group) if key not in ("seed", "center", "verbose")]
        for method, group in by_method.items()
    }
    # Without a method the solver is simply bnp, unless that would pass for method="bnp".
    unnamed = "auto" if "bnp" in by_method else "bnp"
    names = []
    for each in options:
        method = each.get("method")
        words = _spell(each, [key for key in varied[method] if key != "n_init"])
        if method == BASELINE:
            method = f"KMeans(n_init={(BASELINE_DEFAULTS | each)['n_init']})"
        names.append(", ".join([method or unnamed, *words]))
    return names


def _varied(group: Sequence[Settings]) -> list[str]:
    keys = dict.fromkeys(key for settings in group for key in settings)
    return [key for key in keys if any(each.get(key) != group[0].get(key) for each in group)]


def _spell(settings: Settings, keys: Sequence[str]) -> list[str]:
    return [f"{key}={_as_typed(settings[key])}" for key in keys if key in settings]


def _as_typed(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
