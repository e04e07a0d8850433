"""Markdown tables on standard output."""


def print_row(*cells: object, heading: bool = False) -> None:
    """Floats get two decimals."""
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)
    if heading:
        print(f"| --- |{' ---: |' * (len(cells) - 1)}")
