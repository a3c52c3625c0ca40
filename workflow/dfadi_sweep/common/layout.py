"""Where things are: the bundled workflow, and the contents of an output folder."""

import os
import re
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import dfadi_core
from dfadi_sweep.common import files
from dfadi_sweep.common.errors import Refusal


def _is_checkout(folder: Path) -> bool:
    marks = "Snakefile", "config/config.yaml", "config/published.csv", "workflow/dfadi_sweep"
    return all(os.path.exists(folder / mark) for mark in marks)


PACKAGE = Path(__file__).resolve().parent.parent
# The Snakefile, its rules and config/: those beside the source, or the copies in a wheel.
_OWN = PACKAGE.parent.parent if _is_checkout(PACKAGE.parent.parent) else PACKAGE / "bundled"
SNAKEFILE = _OWN / "Snakefile"
EXAMPLES, PAPER = _OWN / "config/examples", _OWN / "config/paper"
_preferred: Path | None = None


def home() -> Path:
    """The folder whose config/ counts: the checkout that the user is in, or else our own."""
    if _preferred:
        return _preferred
    around = (folder for folder in (Path.cwd(), *Path.cwd().parents) if _is_checkout(folder))
    return next(around, _OWN)


def prefer(folder: Path | None) -> None:
    """Make this the home of the process, if it is a checkout."""
    global _preferred
    if folder and _is_checkout(folder):
        _preferred = folder.resolve()


def configuration() -> Path:
    return home() / "config/config.yaml"


def published() -> Path:
    return home() / "config/published.csv"


def published_setups() -> Path:
    return home() / "config/published-setups.yaml"


def search_path() -> str:
    """A ``PYTHONPATH`` with which another process imports the same code as this one."""
    installed = Path(sysconfig.get_path("purelib")).resolve()
    given = [Path(path).resolve() for path in os.getenv("PYTHONPATH", "").split(os.pathsep) if path]
    own = Path(dfadi_core.__file__).resolve().parent.parent, PACKAGE.parent
    return os.pathsep.join(map(str, dict.fromkeys([*given, *(p for p in own if p != installed)])))


def local_folder(given: str | os.PathLike[str]) -> Path:
    """The output folder. A URL is refused, also as ``Path`` leaves it, with a single slash."""
    text = os.fspath(given)
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+(::[\w+.:-]+)?:/", text):
        raise Refusal(
            f"out: {text} is a URL, and results are written to a folder only. "
            "Run into a folder and copy the store: open_results reads it from a URL"
        )
    return Path(text)


@dataclass(frozen=True)
class Output:
    root: Path

    def store(self, name: str) -> Path:
        return self.root / f"{name}.zarr"

    def stores(self) -> list[Path]:
        return sorted(self.root.glob("[!.]*.zarr"))

    def table(self, name: str, suffix: str) -> Path:
        return self.root / "tables" / f"{name}.{suffix}"

    def declared_tables(self, study: str) -> list[Path]:
        """The files that were last written for a study's `tables`, as their receipt lists them."""
        listed = files.read_json(self.receipt("tabulate", study)).get("checksums", {})
        paths = (self.root / "tables" / Path(name).name for name in listed)
        return [path for path in paths if path.stem not in (study, f"{study}.rates")]

    def figure(self, name: str, suffix: str) -> Path:
        return self.root / "figures" / f"{name}.{suffix}"

    def figures(self, study: str) -> list[Path]:
        """The files of a study's figures. A study's name may hold dots, but a figure's cannot."""
        found = (self.root / "figures").glob("*.p[nd][gf]")
        return [path for path in found if path.stem.rpartition(".")[0] == study]

    def report(self, name: str | None) -> Path:
        """The report of one study, or with no name that of the paper."""
        return self.root / (f"{name}-report.html" if name else "report.html")

    def log(self, name: str) -> Path:
        return self.root / "logs" / f"{name}.log"

    @property
    def comparison(self) -> Path:
        return self.root / "comparison.csv"

    def receipt(self, stage: str, name: str) -> Path:
        """What a stage last wrote for a study or a table, and from what."""
        return self.root / ".dfadi/receipts" / stage / f"{name or stage}.json"

    def origin(self, name: str) -> Path:
        """Which study file a store was made from."""
        return self.root / ".dfadi/origins" / f"{name}.json"

    def earlier_cases(self, name: str) -> Path:
        """Which stored cases of other solver versions stand for which of this one."""
        return self.root / ".dfadi/earlier" / f"{name}.json"

    @property
    def scratch(self) -> Path:
        """Drafts of packs and stores. It is on the stores' file system, so a rename publishes."""
        return self.root / ".dfadi/scratch"

    @property
    def ignores_case(self) -> bool:
        """Whether its disk does, in the names of files. It is known once a run has begun."""
        return (self.root / ".DFADI").exists()

    @property
    def ledger(self) -> Path:
        """The batch jobs of the run that is using the folder, or of one that was killed."""
        return self.root / ".dfadi/batch-jobs.json"

    @property
    def last_run(self) -> Path:
        """Where the last ``dfadi`` had its temporary folder."""
        return self.root / ".dfadi/last-run.json"

    @property
    def command_lock(self) -> Path:
        """Held by ``dfadi`` from start to end."""
        return self.root / ".dfadi/command.lock"

    @property
    def store_lock(self) -> Path:
        """Held by whichever process writes the stores, also under a plain ``snakemake``."""
        return self.root / ".dfadi/stores.lock"
