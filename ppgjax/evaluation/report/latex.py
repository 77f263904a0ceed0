"""Tables in LaTeX, for a document that loads `booktabs`. The output is ASCII, and compiles whatever the cells hold."""

import re
import unicodedata
from collections.abc import Mapping

import pandas as pd

# pdfLaTeX stops at a character that its fonts lack, so it prints the code point. XeLaTeX and LuaLaTeX print the
# character if the current font has it.
PREAMBLE = r"""% Written by ppgjax. Load \usepackage{booktabs}, then \input this file.
\providecommand{\ppgjaxchar}[1]{\ifdefined\Umathcode\iffontchar\font"#1 \char"#1\relax
\else{[U+#1]}\fi\else{[U+#1]}\fi}
"""
SYMBOLS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After a row's end, a bare bracket or star would be read as an argument of `\\`.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "−": "$-$",
    "–": "--",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
}
ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def escape(text: str) -> str:
    r"""LaTeX that prints this text.

    >>> print(escape("50% of café_1"))
    50\% of caf\'{e}\_1
    """
    text = " ".join(unicodedata.normalize("NFC", text).split())
    text = re.sub(r"(?<![^\s\[])-(?=\d)", "−", text)  # A hyphen that starts a number is a minus sign.
    return "".join(_character(each, following) for each, following in zip(text, f"{text} "[1:], strict=True))


def _character(character: str, following: str) -> str:
    if character in SYMBOLS:
        return SYMBOLS[character]
    if character == following == "-":
        return r"-\kern0pt{}"  # TeX would join two hyphens into a dash.
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in ACCENTS:
        return f"\\{ACCENTS[marks[0]]}{{{letter}}}"
    return f"\\ppgjaxchar{{{ord(character):04X}}}"


def table(blocks: Mapping[str, pd.DataFrame], caption: str) -> str:
    """A floating table. Put `PREAMBLE` once before any of them.

    Args:
        blocks: Cells of plain text under each heading. Each block's index labels its rows.
    """
    columns = list(dict.fromkeys(column for block in blocks.values() for column in block))
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{escape(caption)}}}",
        rf"\begin{{tabular}}{{l{'r' * len(columns)}}}",
        r"\toprule",
        _row(["", *columns]),
    ]
    for heading, block in blocks.items():
        lines += [r"\midrule", rf"\multicolumn{{{len(columns) + 1}}}{{l}}{{\textit{{{escape(heading)}}}}} \\"]
        lines += [_row([str(name), *cells]) for name, cells in block.reindex(columns=columns).fillna("–").iterrows()]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])


def _row(cells: list[str]) -> str:
    return " & ".join(map(escape, cells)) + r" \\"
