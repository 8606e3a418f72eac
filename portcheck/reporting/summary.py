"""One table with notes beneath it, written as text, HTML, LaTeX or CSV."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

SMALLEST_PVALUE = 1e-300
_WIDTH = 78
_GAP = 3
_INDENT = "  "
_LATEX = str.maketrans(
    {
        **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
        **{symbol: "{" + symbol + "}" for symbol in "[]*"},  # else read as options of \\
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        '"': r"\texttt{\char34}",
        "|": r"\textbar{}",
    }
)
_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?")


def format_pvalue(pvalue: float) -> str:
    """Write a p-value to two significant digits, and never as zero."""
    if pvalue < SMALLEST_PVALUE:
        return f"<{SMALLEST_PVALUE:g}"
    return f"{pvalue:.1e}" if pvalue < 0.001 else f"{pvalue:#.2g}"


def pvalue_clause(pvalue: float) -> str:
    """Write "p = 0.012", or "p < 1e-300"."""
    text = format_pvalue(pvalue)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def percent(fraction: float) -> str:
    """Write a fraction as a whole percentage, or to one significant digit below 1%.

    It is never rounded up to 100%.
    """
    return (
        f"{min(fraction, 0.99):.0%}"
        if fraction >= 0.0095
        else f"{float(f'{100 * fraction:.1g}'):g}%"
    )


def amount(value: float, *, sign: bool = False) -> str:
    """Write a quantity in the user's units, to three significant digits."""
    rounded, plus = float(f"{value:.3g}"), "+" if sign else ""
    return f"{rounded:{plus},.0f}" if 1e3 <= abs(rounded) < 1e12 else f"{rounded:{plus}g}"


def listed(names: Iterable[str]) -> str:
    """Write "a, b and c", with each name once."""
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last


def format_number(value: float) -> str:
    """Write a statistic with two decimals, or three significant digits if it is small or huge."""
    return f"{value:.2f}" if 1 <= abs(value) < 1e7 else f"{value:#.3g}"


@dataclass(frozen=True)
class Table:
    """Cells of text. The first column and those in `words` align left, the others right."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[str] = ()

    @property
    def lefts(self) -> list[bool]:
        """Whether each column aligns left."""
        return [index == 0 or name in self.words for index, name in enumerate(self.columns)]

    def cells(self) -> list[list[str]]:
        """Return the heading and the rows, each cell on one line. A row may start indented."""
        return [
            [_INDENT * cell.startswith(_INDENT) + _one_line(cell) for cell in row]
            for row in (self.columns, *self.rows)
        ]


@dataclass(frozen=True, repr=False)
class Summary:
    """A summary, which prints as text and shows as a table in a notebook.

    Attributes
    ----------
    title : str
        The first line.
    facts : sequence of str
        What was tested.
    tables : sequence of Table
        The results.
    findings, notes : sequence of str
        The verdict with its advice, and the small print.
    appendix : sequence of Table
        Further results, which come between those two.
    brief : pair or None
        Shorter facts and tables, for the text and HTML. CSV and LaTeX have the full ones.
    stored : sequence of Table or None
        The tables of the CSV, whose columns programs rely on, if the others show more.
    """

    title: str
    facts: Sequence[str]
    tables: Sequence[Table]
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()
    appendix: Sequence[Table] = ()
    brief: tuple[Sequence[str], Sequence[Table]] | None = field(default=None, kw_only=True)
    stored: Sequence[Table] | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Return the summary as plain text."""
        shown, tables = self.brief or (self.facts, self.tables)
        blocks = [_text_table(table) for table in (*tables, *self.appendix)]
        width = max(_WIDTH, *(len(line) for block in blocks for line in block))
        lines = [*(line.center(width) for line in textwrap.wrap(self.title, width)), "=" * width]
        facts = [(" " * _GAP).join(shown)]
        facts = facts if len(facts[0]) <= width else list(shown)
        lines += [line for fact in facts for line in textwrap.wrap(fact, width)]
        wrap = textwrap.TextWrapper(width, subsequent_indent="  ", break_on_hyphens=False).wrap
        blocks.insert(len(tables), [line for text in self.findings for line in wrap(text)])
        blocks.append([line for text in self.notes for line in wrap(text)])
        for block in filter(None, blocks):
            lines += ["-" * width, *block]
        return "\n".join(line.rstrip() for line in (*lines, "=" * width))

    def as_html(self) -> str:
        """Return the summary as an HTML fragment, with all text escaped."""

        def paragraph(text: str, style: str = "") -> str:
            return f'<p style="margin:0.35em 0;{style}">{html.escape(text)}</p>'

        facts, tables = self.brief or (self.facts, self.tables)
        parts = [
            '<div class="portcheck" style="max-width:48em">',
            paragraph(self.title, "font-weight:bold;font-size:1.1em"),
            paragraph(" · ".join(facts)),
            *(_html_table(table) for table in tables),
            *(paragraph(text, "font-weight:bold") for text in self.findings[:1]),
            *(paragraph(text) for text in self.findings[1:]),
            *(_html_table(table) for table in self.appendix),
            *(paragraph(text, "font-size:0.85em;opacity:0.75") for text in self.notes),
            "</div>",
        ]
        return "\n".join(parts)

    def as_latex(self, table_only: bool = False) -> str:
        """Return the summary as LaTeX that needs no package, with all text escaped.

        Parameters
        ----------
        table_only : bool, optional
            Whether to give just the ``tabular`` of the results, to go in a paper's own table.
        """
        if table_only:
            return "\n\n".join(map(_tabular, (*self.tables, *self.appendix)))
        lines = [r"\begin{center}", rf"\textbf{{{_latex(self.title)}}}", ""]
        lines.append(r" \quad ".join(_latex(fact) for fact in self.facts))
        lines += [r"\end{center}", *map(_latex_table, self.tables)]
        lines += [rf"\smallskip\noindent {_latex(text)}\par" for text in self.findings]
        lines += map(_latex_table, self.appendix)
        lines += [rf"\smallskip\noindent{{\small {_latex(text)}\par}}" for text in self.notes]
        return "\n".join(lines)

    def as_csv(self) -> str:
        """Return the summary as CSV. Text that a spreadsheet would run gets a leading quote."""
        rows = [[self.title], list(self.facts)]
        rows += [row for table in self.stored or self.tables for row in table.cells()]
        rows += [[text] for text in self.findings]
        rows += [row for table in self.appendix for row in table.cells()]
        rows += [[text] for text in self.notes]
        width = max(len(row) for row in rows)
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerows([*map(_inert, row), *[""] * (width - len(row))] for row in rows)
        return buffer.getvalue()


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _latex(text: str) -> str:
    return (r"\quad " if text.startswith(_INDENT) else "") + _one_line(text).translate(_LATEX)


def _inert(text: str) -> str:
    text = _one_line(text)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _text_table(table: Table) -> list[str]:
    cells = table.cells()
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    gap = min(max((_WIDTH - sum(widths)) // max(len(widths) - 1, 1), 2), 2 * _GAP)
    return [
        (" " * gap).join(
            cell.ljust(width) if left else cell.rjust(width)
            for cell, width, left in zip(row, widths, table.lefts, strict=True)
        )
        for row in cells
    ]


def _latex_table(table: Table) -> str:
    return "\n".join([r"\begin{center}", _tabular(table, typeset=False), r"\end{center}"])


def _tabular(table: Table, *, typeset: bool = True) -> str:
    """Write a table. If `typeset`, numbers get true minus signs and powers of ten."""
    head, *rows = (
        " & ".join(map(_typeset if typeset else _latex, row)) + r" \\" for row in table.cells()
    )
    sides = "".join("l" if left else "r" for left in table.lefts)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])


def _typeset(cell: str) -> str:
    if not _NUMBER.fullmatch(cell.removeprefix("<")):
        return _latex(cell)
    digits, _, power = cell.partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"


def _html_table(table: Table) -> str:
    def line(row: Sequence[str], tag: str, style: str = "") -> str:
        cells = (
            f'<{tag} style="text-align:{"left" if left else "right"};padding:0.2em 0.8em;{style}">'
            f"{html.escape(cell).replace(_INDENT, '&emsp;')}</{tag}>"
            for cell, left in zip(row, table.lefts, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    head, *rows = table.cells()
    body = "\n".join(line(row, "td") for row in rows)
    return (
        '<table style="border-collapse:collapse;margin:0.6em 0;border-top:1px solid;'
        f'border-bottom:1px solid">\n<thead>{line(head, "th", "border-bottom:1px solid")}</thead>\n'
        f"<tbody>\n{body}\n</tbody>\n</table>"
    )
