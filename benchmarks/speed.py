"""``make bench``. ``python -m benchmarks.speed steps`` runs one part, as do the others."""

import importlib
import sys

from benchmarks.timing import Table


def main(parts: list[str]) -> None:
    table = Table("speed")
    for part in parts or [
        "precision",
        "tight",
        "one_axis",
        "cliffs",
        "survey",
        "steps",
        "three_axes",
        "accuracy",
        "prepared",
        "searches",
        "tables",
        "states",
    ]:
        for row in importlib.import_module(f"benchmarks.{part}").rows():
            table.add(row)
    print(f"written to {table.path.parent}")


if __name__ == "__main__":
    main(sys.argv[1:])
