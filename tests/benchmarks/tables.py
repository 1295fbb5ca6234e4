"""Markdown tables, a row at a time."""


def row(*cells):
    print(
        "| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def table(*titles):
    print()
    row(*titles)
    row("---", *["--:"] * (len(titles) - 1))
