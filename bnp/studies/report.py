"""`bnp.report_study`: write a study's tables and figures."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from bnp.files.atomic import replacing, write_text
from bnp.studies.figures import MOST_PANELS, PANELS_PER_PAGE, draw_convergence, draw_profile
from bnp.studies.folder import Folder
from bnp.studies.latex import latex_tables
from bnp.studies.results import annotate, tabulate
from bnp.studies.tables import ReportTable, as_markdown, make_tables, markdown_table
from bnp.studies.task import Record
from bnp.wording import counted

_DOTS_PER_INCH = 110


def report_study(
    folder: str | os.PathLike[str], out: str | os.PathLike[str] | None = None
) -> list[Path]:
    """Write the tables and figures of a study, finished or not, and return their paths.

    Parameters
    ----------
    folder
        The folder that `run_study` wrote. Neither the config nor the data is needed.
    out
        Where to write; by default `report`, inside `folder`.

    Raises
    ------
    ValueError
        If the folder holds no runs, or is of an unknown format version.
    """
    study = Folder(folder)
    title, entries = study.read_index()
    found = {entry["run"]: study.read_record(entry["run"]) for entry in entries}
    records = {run: record for run, record in found.items() if record}
    if not records:
        raise ValueError(f"no run in {study.path} has finished yet")
    runs = annotate(tabulate(entries, records))
    tables = make_tables(runs)

    target = study.path / "report" if out is None else Path(out)
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot write to {target}: {error.strerror}") from None
    paths = [target / "report.md", target / "tables.tex"]
    write_text(paths[0], _markdown(title, runs, tables, records, len(entries)))
    write_text(paths[1], latex_tables(title, tables))
    # Whatever the user's settings, names are not TeX; and journals want TrueType fonts.
    settings: Any = {"text.usetex": False, "text.parse_math": True, "pdf.fonttype": 42}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        paths += _save(target / "profile", [draw_profile(runs)])
        paths += _save(target / "convergence", draw_convergence(runs, records))
    return paths


def _markdown(
    title: str,
    runs: pd.DataFrame,
    tables: list[ReportTable],
    records: Mapping[str, Record],
    planned: int,
) -> str:
    state = counted(len(runs), "run")
    if len(runs) < planned:
        state = f"**Unfinished:** {len(runs)} of {planned} runs"
    threads = " or ".join(map(str, sorted(runs["threads"].dropna().unique())))
    places = dict.fromkeys(map(_describe_place, records.values()))
    n_problems, more = runs["problem"].nunique(), ""
    if n_problems > PANELS_PER_PAGE:
        more = f" `convergence.pdf` has {min(n_problems, MOST_PANELS)} of the {n_problems}"
        more += " problems."
    parts = [
        f"# {as_markdown(title)}",
        f"{state}, with {threads} thread{'s' * (threads != '1')} each, on:",
        "\n".join(f"- {as_markdown(place)}" for place in places),
        *map(markdown_table, tables),
        "## Performance profile",
        "The share of problems on which a solver is within a given factor of the fastest.",
        "![Performance profile](profile.png)",
        "## Convergence",
        f"The best cost so far and the lower bound, for each solver's first seed.{more}",
        "![Convergence](convergence.png)",
    ]
    return "\n\n".join(parts)


def _describe_place(record: Record) -> str:
    machine, versions = record["machine"], record["versions"]
    hardware = machine["processor"], f"{machine['cores']} cores", machine["system"]
    software = {"bnp": "bnp", "scip": "SCIP", "scikit-learn": "scikit-learn", "python": "Python"}
    spelled = (f"{name} {versions[key]}" for key, name in software.items())
    return f"{', '.join(filter(None, hardware))}; {', '.join(spelled)}"


def _save(stem: Path, pages: Iterable[Figure]) -> list[Path]:
    """The first page as a PNG, and all of them as a PDF."""
    png, pdf = stem.with_suffix(".png"), stem.with_suffix(".pdf")
    with replacing(pdf) as pdf_draft, PdfPages(pdf_draft) as book:
        for number, page in enumerate(pages):
            if number == 0:
                with replacing(png) as png_draft:
                    page.savefig(png_draft, dpi=_DOTS_PER_INCH)
                page.set_layout_engine("none")  # laying out is half of the work, so do it once
            book.savefig(page)
    return [png, pdf]
