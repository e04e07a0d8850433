"""A table's place in the manual: between the lines `<!-- table NAME -->` and `<!-- end -->`."""

import re
import subprocess
from pathlib import Path

from deblur_torch.io.atomic import atomic_write


def pages_of(docs: Path, name: str) -> list[Path]:
    """The README beside the manual may repeat a table."""
    pages = [*sorted(docs.rglob("*.md")), *docs.parent.glob("README.md")]
    if pages := [page for page in pages if _place(name).search(page.read_text(encoding="utf-8"))]:
        return pages
    raise ValueError(f"no page in {docs} has a place for the table {name}")


def write_table(page: Path, name: str, table: str, cases: int, commit: str) -> None:
    note = f"Table `{name}`{f', {cases} cases' if cases else ''}, at commit {commit}."
    text = _place(name).sub(
        lambda found: f"{found[1]}\n{table.strip()}\n\n*{note}*\n\n{found[2]}",
        page.read_text(encoding="utf-8"),
    )
    with atomic_write(page) as partial:
        partial.write_text(text, encoding="utf-8")


def commit_of(checkout: Path) -> str:
    def git(*words: str) -> str:
        return subprocess.run(
            ["git", *words], cwd=checkout, capture_output=True, text=True, check=False
        ).stdout.strip()

    changed = git("status", "--porcelain", "--", "deblur_torch", "conf", "experiments")
    return (git("rev-parse", "--short", "HEAD") or "unknown") + " with changes" * bool(changed)


def _place(name: str) -> re.Pattern[str]:
    return re.compile(rf"^(<!-- table {re.escape(name)} -->\n).*?^(<!-- end -->)", re.M | re.S)
