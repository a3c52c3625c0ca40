"""Check that the manual shows what the product does, or with --update make it so."""

import argparse
import difflib
import functools
import multiprocessing
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from docs.tools import DOCS, ROOT, Fault, examples, generated, keys, links


def all_pages() -> list[Path]:
    return [ROOT / "README.md", ROOT / "config/README.md", *sorted(DOCS.rglob("*.md"))]


def process(page: Path, update: bool, run: bool) -> str:
    """Return what is wrong with a page, which is nothing if it is up to date."""
    name, shown = str(page.relative_to(ROOT)), page.read_text()
    if DOCS not in page.parents and (broken := links.broken(shown, page.parent)):
        return f"{name}: these links are broken: {', '.join(broken)}\n"
    try:
        text = generated.fill(shown, all_pages())
        text = examples.run(text, keep_pictures=update) if run else text
    except Fault as fault:
        return f"{name}: {fault}\n"
    if text == shown:
        return ""
    if update:
        page.write_text(text)
        print(f"updated {name}")
        return ""
    changes = difflib.unified_diff(shown.splitlines(True), text.splitlines(True), "shown", "true")
    return f"{name} is out of date; `make docs-update` rewrites it:\n{''.join(changes)}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m docs.tools", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default all, in two processes")
    parser.add_argument("--update", action="store_true", help="rewrite what is out of date")
    parser.add_argument("--no-run", action="store_true", help="leave the examples alone")
    given = parser.parse_args()
    work = functools.partial(process, update=given.update, run=not given.no_run)
    pages = [page.resolve() for page in given.pages] or all_pages()
    if given.pages or given.no_run:
        faults = list(map(work, pages))
    else:
        # The pages that run studies take longest, so they start first.
        pages.sort(key=lambda page: -len(re.findall(r"dfadi(_sweep\.| )run", page.read_text())))
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            faults = list(pool.map(work, pages))
    if not given.pages:
        faults += keys.left_out(generated.requests(pages, "keys"))
    sys.exit("".join(faults).rstrip() or 0)


if __name__ == "__main__":
    main()
