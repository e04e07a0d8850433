"""Measure the manual's tables, and write each into its page.

python -m experiments.results data [--tables photos kernels ...]

Figures are kept case by case, so the same command goes on after a stop. Several may run at once.
"""

import argparse
import io
from contextlib import redirect_stdout
from pathlib import Path

from deblur_torch.allocator import keep_temporaries

from .pages import commit_of, pages_of, write_table
from .programs import PROGRAMS, ROOT
from .store import Store
from .tables import TABLES


def main(words: list[str] | None = None) -> None:
    tables = TABLES | PROGRAMS
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="a folder with levin/cases.csv and the other sets")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--store", type=Path, default=Path("out/results"), help="for each case's figures")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the pages to write into")
    arguments = parser.parse_args(words)
    try:
        pages = {name: pages_of(arguments.docs, name) for name in arguments.tables}
        commit = commit_of(ROOT)
        for name, places in pages.items():
            store = Store(arguments.data, arguments.store)
            with redirect_stdout(io.StringIO()) as table:
                tables[name](store)
            for page in places:
                write_table(page, name, table.getvalue(), len(store.used), commit)
            print(f"{name}, in {places[0]}:\n\n{table.getvalue()}", flush=True)
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    keep_temporaries()
    main()
