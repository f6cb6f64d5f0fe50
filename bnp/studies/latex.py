"""The report's tables in LaTeX, so that they compile with any engine and fit an article's page.

A table that is too wide is set in several parts, each with the columns that name its rows.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from bnp.studies.tables import ReportTable
from bnp.wording import printable

# Widths are counted in digits of the tables' small type.
_PAGE, _PADDING, _WIDEST_KEY = 78.0, 1.5, 18.0
_KEYS = ("instance", "K", "M", "centre", "metric", "rules", "solver", "seed")

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho "
_GREEK += "varsigma sigma tau upsilon varphi chi psi omega"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS = "times leq geq neq approx pm cdot to infty ell mu"
_MATH = zip(
    "αβγδεζηθικλμνξοπρςστυφχψω" + "ΓΔΘΛΞΠΣΥΦΨΩ" + "×≤≥≠≈±·→∞ℓµ",
    f"{_GREEK} {_CAPITALS} {_SYMBOLS}".split(),
    strict=True,
)
_SPELLINGS = (
    {letter: f"$\\{name}$" for letter, name in _MATH}
    | {"ο": "o", "−": "$-$", "²": "$^2$", "³": "$^3$", "°": r"$^\circ$", "†": r"$\dagger$"}
    | {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[]*`"}  # these would change what precedes them
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {letter: letter for letter in "ßæÆœŒøØłŁı–—‘’“”…"}
)
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvdc", strict=True))


def as_latex(text: str) -> str:
    """Text that stays text, and whose long words may break."""
    words = unicodedata.normalize("NFC", printable(text)).split(" ")
    pieces = (
        re.findall(r"[^\W_]{1,8}[\W_]?|.", word) if _width(word) > _WIDEST_KEY else [word]
        for word in words
    )
    spelled = (r"\allowbreak{}".join("".join(map(_spell, p)) for p in word) for word in pieces)
    return re.sub("-(?=-)", "-{}", " ".join(spelled))


def _spell(character: str) -> str:
    if character in _SPELLINGS or character.isascii():
        return _SPELLINGS.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # pdfLaTeX would stop at the character, so it prints the code instead.
    return rf"{{\ifdefined\Umathcode {character}\else[U+{ord(character):04X}]\fi}}"


def _width(text: str) -> float:
    """An estimate on the high side, for Computer Modern."""
    classes = ("[0-9]", 1.0), ("[ .,:ilfj-]", 0.65), ("[rst()]", 0.8), ("[a-ln-vx-z_=/]", 1.1)
    return sum(
        next((width for pattern, width in classes if re.match(pattern, character)), 1.8)
        + 7 * _spell(character).endswith(r"\fi}")
        for character in text
    )


@dataclass(frozen=True)
class _Column:
    """A heading and its cells, in LaTeX."""

    cells: list[str]
    alignment: str
    width: float


def _column(table: ReportTable, index: int, widest: float) -> _Column:
    heading, cells = table.headings[index], [row[index] for row in table.rows]
    alignment = "l" if table.is_text[index] else "r"
    widths = {cell: _width(cell) for cell in set(cells)}
    width = min(max(widths.values()), widest)
    lines = heading.rsplit(" ", 1) if _width(heading) > width else [heading]
    spelled = r"\\".join(map(as_latex, lines))
    if len(lines) > 1:
        spelled = rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{spelled}\end{{tabular}}"

    def wrapped(cell: str) -> str:
        if widths[cell] <= widest:
            return as_latex(cell)
        return rf"\parbox[t]{{{widest / 2:.1f}em}}{{\raggedright {as_latex(cell)}\strut}}"

    width = max(width, *map(_width, lines))
    return _Column([spelled, *map(wrapped, cells)], alignment, width + _PADDING)


def _parts(table: ReportTable) -> Iterator[list[_Column]]:
    numbers = range(len(table.headings))
    keys = {n: _column(table, n, _WIDEST_KEY) for n in numbers if table.headings[n] in _KEYS}
    room = _PAGE - sum(key.width for key in keys.values())
    part: dict[int, _Column] = {}
    for number in (n for n in numbers if n not in keys):
        column = _column(table, number, max(room - _PADDING, _WIDEST_KEY))
        if part and column.width + sum(other.width for other in part.values()) > room:
            yield [column for _, column in sorted((keys | part).items())]
            part = {}
        part[number] = column
    yield [column for _, column in sorted((keys | part).items())]


def _longtable(columns: list[_Column], caption: str) -> str:
    rows = zip(*(column.cells for column in columns), strict=True)
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    return "\n".join(
        [
            r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\begin{{longtable}}{{@{{}}{''.join(column.alignment for column in columns)}@{{}}}}",
            rf"\caption{{{as_latex(caption)}}} \\",
            *(r"\toprule", head, r"\midrule", r"\endfirsthead"),
            *(r"\toprule", head, r"\midrule", r"\endhead"),
            *body,
            r"\bottomrule",
            r"\end{longtable}",
            r"\endgroup",
        ]
    )


def latex_tables(study: str, tables: list[ReportTable]) -> str:
    blocks = [r"% Needs \usepackage{booktabs, longtable}"]
    for table in tables:
        parts = list(_parts(table))
        for number, columns in enumerate(parts, 1):
            which = f", part {number} of {len(parts)}" * (len(parts) > 1)
            note = table.note * (number == 1)
            caption = f"{study}: {table.title.lower()}{which}. {note}".strip()
            blocks.append(_longtable(columns, caption))
    return "\n\n".join(blocks)
