"""results.tex: tables to input into a paper. Every text passes through `escape`."""

import re
import unicodedata
from collections.abc import Sequence

from ..records import FORMAT_VERSION
from .summary import TextTable
from .tables import Table

_HEAD = f"% deblur_torch results, format version {FORMAT_VERSION}. Use the packages booktabs and graphicx."
_ARROWS = {True: r" $\uparrow$", False: r" $\downarrow$", None: ""}
_SPECIAL = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    # After \\ or a rule, these would open an optional argument.
    **{letter: f"{{{letter}}}" for letter in "[]*("},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "±": r"$\pm$",
    "×": r"$\times$",
}
_SPECIAL |= {
    letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_PDFLATEX_LETTERS = "ßøØæÆœŒłŁ–—‘’“”"
_PDFLATEX_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def render_latex(tables: Sequence[tuple[Table, TextTable | None]]) -> str:
    """Each table of means, and then its intervals."""
    parts = [_HEAD]
    for table, intervals in tables:
        parts.append(_means(table))
        if intervals is not None:
            parts.append(_float(intervals, *_escaped(intervals)))
    return "\n\n".join(parts) + "\n"


def escape(text: str) -> str:
    """What prints as `text`. pdfLaTeX shows the code point of a letter that it has no font for."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", "".join(map(_letter, text)))  # no ligatures


def _letter(letter: str) -> str:
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    code = f"{{[}}U+{ord(letter):04X}{{]}}"
    if not letter.isprintable():
        return code
    base, *accents = list(unicodedata.normalize("NFD", letter))
    is_accented = base.isascii() and ord(letter) < 0x180 and set(accents) <= set(_PDFLATEX_ACCENTS)
    if is_accented or letter in _PDFLATEX_LETTERS:
        return letter
    return rf"{{\ifdefined\Umathcode {letter}\else {code}\fi}}"


def _means(table: Table) -> str:
    text = table.as_text()
    headings, rows = _escaped(text)
    for place, column in enumerate(table.columns, -len(table.columns)):
        headings[place] += _ARROWS[column.higher_is_better]
        best = table.best(column)
        for row, cells in zip(table.rows, rows, strict=True):
            is_best = any(row is winner for winner in best)
            cells[place] = rf"\textbf{{{cells[place]}}}" if is_best else cells[place] or "--"
    return _float(text, headings, rows)


def _escaped(text: TextTable) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows. A hyphen after the first column is a minus sign."""
    rows = [[escape(label), *(escape(n).replace("-", "$-$") for n in cells)] for label, *cells in text.rows]
    return list(map(escape, text.headings)), rows


def _float(text: TextTable, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    caption = " ".join([f"{text.title}.", *text.notes])
    head, *body = (f"    {' & '.join(cells)} \\\\" for cells in (headings, *rows))
    return "\n".join(
        [
            r"\begin{table}",
            r"  \centering",
            rf"  \caption[]{{{escape(caption)}}}",
            r"  \smallskip",
            r"  \providecommand{\resizebox}[3]{#3}",  # without graphicx, a wide table is not shrunk
            r"  \resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"  \begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}",
            *(r"    \toprule", head, r"    \midrule", *body, r"    \bottomrule"),
            r"  \end{tabular}}",
            r"\end{table}",
        ]
    )
