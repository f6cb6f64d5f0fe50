"""Tables in Markdown and LaTeX. All text is escaped, since names come from the user."""

import re

from bnp.studies.report.tables import Table
from bnp.wording import printable

# The underscore of time_limit and the bracket of <1% mean nothing to Markdown.
_MARKDOWN = re.compile(r"[\\`*\[\]>|&~$#]|<(?!\d)|(?<![^\W_])_|_(?![^\W_])")
_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[]*"}  # these would change a row's closing \\
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"×": r"$\times$", "†": r"\dag{}"}
)


def as_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


def as_latex(text: str) -> str:
    return printable(text).translate(_LATEX)


def markdown_table(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(as_markdown, cells))} |"

    rule = "|" + "".join("---|" if is_text else "--:|" for is_text in table.is_text)
    rows = "\n".join([line(table.headings), rule, *map(line, table.rows)])
    return "\n\n".join(filter(None, [f"## {table.title}", rows, as_markdown(table.note)]))


def latex_table(table: Table, study: str) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(map(as_latex, cells)) + r" \\"

    alignment = "".join("l" if is_text else "r" for is_text in table.is_text)
    caption = as_latex(f"{study}: {table.title.lower()}. {table.note}".strip())
    return "\n".join(
        [
            rf"\begin{{longtable}}{{{alignment}}}",
            rf"\caption{{{caption}}} \\",
            *(r"\toprule", line(table.headings), r"\midrule", r"\endfirsthead"),
            *(r"\toprule", line(table.headings), r"\midrule", r"\endhead"),
            *map(line, table.rows),
            r"\bottomrule",
            r"\end{longtable}",
        ]
    )
