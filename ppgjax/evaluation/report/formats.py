"""One table, written for the terminal, HTML, Markdown or LaTeX. In each, a user's text stays text.

A table is a DataFrame of plain text, whose index labels the rows. A missing cell is shown as a dash.
"""

import functools
import html
import re
from collections.abc import Callable, Iterable

import pandas as pd

# A character that the font lacks is printed as its code point. Under pdfLaTeX that is any without a macro.
# If the document loads graphicx, a table that is wider than the text is scaled to fit.
LATEX_PREAMBLE = r"""% Written by ppgjax. Load \usepackage{booktabs,graphicx}, then \input this file.
\providecommand{\ppgjaxchar}[1]{\ifdefined\Umathcode\iffontchar\font"#1 \char"#1\relax
\else{[U+#1]}\fi\else{[U+#1]}\fi}
\providecommand{\ppgjaxfit}[1]{\sbox0{#1}\ifdefined\resizebox\ifdim\wd0>\linewidth
\sbox0{\resizebox{\linewidth}{!}{#1}}\fi\fi\usebox0}
"""
# Latin and Greek letters and a few signs. The library's other macros need packages that a document may not load.
LATEX_ALPHABET = {*map(chr, range(0x17F)), *map(chr, range(0x391, 0x3CA)), *"–—‘’“”−≤≥"} - {*"«»ÐÞðþĄąĐđĘęĮįŉŊŋŲų"}
LATEX_SIGNS = [
    (re.compile(r"(?<![^\s\[])-(?=\d)"), "$-$"),  # A hyphen that starts a number is a minus sign.
    (re.compile(r"-(?=-)"), r"-\\kern0pt{}"),  # TeX would join two hyphens into a dash.
    (re.compile(r"[\[\]*`]"), r"{\g<0>}"),  # After a row's end, a bare bracket or star would be an argument of `\\`.
    (re.compile(r"\|"), r"\\textbar{}"),
]
MARKDOWN_SIGNS = re.compile(
    r"""[\\`*|~$\#]             # Code, emphasis, a cell's end, mathematics or a heading.
    | (?<![^\W_])_ | _(?![^\W_])  # An underscore within a word is harmless.
    | (?<=\])[(\[:]               # What makes brackets a link or an image.
    | :(?=//) | (?<=www)\.        # An address would become a link.
    """,
    re.VERBOSE,
)


def one_line(text: object) -> str:
    """Replace line breaks and control characters by spaces."""
    return "".join(each if each.isprintable() else " " for each in str(text))


def latex_text(text: str) -> str:
    r"""Escape text for LaTeX.

    >>> print(latex_text("50% of café_1"))
    50\% of caf\'e\_1
    """
    return _latex_encoder()(one_line(text))


@functools.cache
def _latex_encoder() -> Callable[[str], str]:
    from pylatexenc import latexencode  # Most commands write no LaTeX.

    macros = {code: x for code, x in latexencode.get_builtin_uni2latex_dict().items() if chr(code) in LATEX_ALPHABET}
    return latexencode.UnicodeToLatexEncoder(
        conversion_rules=[
            latexencode.UnicodeToLatexConversionRule(latexencode.RULE_REGEX, LATEX_SIGNS),
            latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, macros),
        ],
        unknown_char_policy=lambda character: rf"\ppgjaxchar{{{ord(character):04X}}}",
        unknown_char_warning=False,
    ).unicode_to_latex


def markdown_text(text: str) -> str:
    r"""Escape text for Markdown.

    >>> print(markdown_text("vgtl_bp <b> ![x](a.png) 7.1 [6.0, 8.5]"))
    vgtl_bp &lt;b&gt; ![x]\(a.png) 7.1 [6.0, 8.5]
    """
    return MARKDOWN_SIGNS.sub(r"\\\g<0>", html.escape(one_line(text), quote=False))


def as_text(table: pd.DataFrame) -> str:
    """Align a table's columns for the terminal."""
    return table.fillna("–").map(one_line).rename(index=one_line, columns=one_line).to_string()


def as_markdown(table: pd.DataFrame) -> str:
    """Write a table in Markdown."""
    headings, *rows = _rows(table)
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(markdown_text, line))} |" for line in lines)


def as_html(table: pd.DataFrame) -> str:
    """Write a table in HTML, with each interval on a line below its figure."""
    headings, *rows = _rows(table)
    lines = ["".join(f"<th>{html.escape(heading)}</th>" for heading in headings)]
    lines += [f"<th>{html.escape(name)}</th>{''.join(map(_html_cell, cells))}" for name, *cells in rows]
    return "\n".join(["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"])


def _html_cell(cell: str) -> str:
    """A cell may hold a pair of figures, as in "2 [1, 3] / 5 [4, 6]"."""
    parts = [part.partition(" [") for part in html.escape(cell).split(" / ")]
    figures = " / ".join(figure for figure, _, _ in parts)
    bounds = " / ".join(f"[{rest}" if rest else "–" for _, _, rest in parts)
    return f'<td>{figures}<br><span class="small">{bounds}</span></td>' if " [" in cell else f"<td>{figures}</td>"


def as_latex(table: pd.DataFrame, caption: str) -> str:
    """Write a floating table for `latex_file`. If its index has two levels, the first gives headings to its blocks."""
    if table.index.nlevels == 1:
        headings, *rows = _rows(table)
        body = [r"\midrule", *map(_latex_row, rows)]
    else:
        headings, body = ["", *table.columns], []
        for title, block in table.groupby(level=0, sort=False):
            body += [r"\midrule", rf"\multicolumn{{{len(headings)}}}{{l}}{{\textit{{{latex_text(str(title))}}}}} \\"]
            body += map(_latex_row, _rows(block.droplevel(0))[1:])
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{latex_text(caption)}}}",
        r"\ppgjaxfit{%",
        rf"\begin{{tabular}}{{l{'r' * len(table.columns)}}}",
        r"\toprule",
        _latex_row(headings),
        *body,
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_row(cells: list[str]) -> str:
    return " & ".join(map(latex_text, cells)) + r" \\"


def latex_file(tables: Iterable[str]) -> str:
    """Join what `as_latex` wrote into an ASCII file, for a document that loads `booktabs`."""
    return "\n".join([LATEX_PREAMBLE, *tables])


def _rows(table: pd.DataFrame) -> list[list[str]]:
    """The headings, and then each row with its label."""
    rows = [[table.index.name or "", *table.columns], *table.fillna("–").itertuples()]
    return [[str(cell) for cell in row] for row in rows]
