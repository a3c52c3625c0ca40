"""Check that the manual shows what the product does, or with --update make it so."""

import argparse
import difflib
import functools
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from docs.tools import DOCS, ROOT, Fault, examples, generated, keys, links


def all_pages() -> list[Path]:
    return [ROOT / "README.md", ROOT / "config/README.md", *sorted(DOCS.rglob("*.md"))]


def process(page: Path, update: bool, run: bool) -> str:
    """Return what is wrong with a page, which is nothing if it is up to date."""
    name, shown = str(page.relative_to(ROOT)), page.read_text("utf-8")
    if DOCS not in page.parents and (broken := links.broken(shown, page)):
        return f"{name}: these links are broken: {', '.join(broken)}\n"
    try:
        text = generated.fill(shown, all_pages())
        text = examples.run(text, store_pictures=update) if run else text
    except Fault as fault:
        return f"{name}: {fault}\n"
    if text == shown:
        return ""
    if update:
        page.write_text(text, "utf-8")
        print(f"updated {name}")
        return ""
    changes = difflib.unified_diff(shown.splitlines(True), text.splitlines(True), "shown", "true")
    return f"{name} is out of date; `make docs-update` rewrites it:\n{''.join(changes)}"


def _runs_of_studies(page: Path) -> int:
    return len(
        re.findall(r"^dfadi (run|reproduce)|dfadi_sweep\.run\(", page.read_text("utf-8"), re.M)
    )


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
        # Two processes suit a laptop, since each run of a study starts workers of its own. The
        # pages with most such runs take longest, so they start first.
        pages.sort(key=_runs_of_studies, reverse=True)
        with ProcessPoolExecutor(2) as pool:
            faults = list(pool.map(work, pages))
    if not given.pages:
        faults += keys.left_out(generated.selections(pages))
    sys.exit("".join(faults).rstrip() or 0)


if __name__ == "__main__":
    main()
