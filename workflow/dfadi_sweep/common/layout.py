"""Where things are: the bundled workflow, and the contents of an output folder."""

from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
_CHECKOUT = PACKAGE.parent.parent
# The Snakefile, its rules and config/: those of the checkout, or the copies in an installed wheel.
HOME = _CHECKOUT if (_CHECKOUT / "workflow/dfadi_sweep").is_dir() else PACKAGE / "bundled"
CONFIG = HOME / "config/config.yaml"
PUBLISHED = HOME / "config/published.csv"
EXAMPLES = HOME / "config/examples"


@dataclass(frozen=True)
class Output:
    root: Path

    def store(self, name: str) -> Path:
        return self.root / f"{name}.zarr"

    def stores(self) -> list[Path]:
        return sorted(self.root.glob("[!.]*.zarr"))

    def table(self, name: str, suffix: str) -> Path:
        return self.root / "tables" / f"{name}.{suffix}"

    def figure(self, name: str, suffix: str) -> Path:
        return self.root / "figures" / f"{name}.{suffix}"

    def report(self, name: str | None) -> Path:
        """The report of one study, or with no name that of the paper."""
        return self.root / (f"{name}-report.html" if name else "report.html")

    def log(self, name: str) -> Path:
        return self.root / "logs" / f"{name}.log"

    @property
    def comparison(self) -> Path:
        return self.root / "comparison.csv"

    @property
    def receipts(self) -> Path:
        return self.root / ".dfadi/receipts"

    @property
    def scratch(self) -> Path:
        """Drafts of packs and stores. It is on the stores' file system, so a rename publishes."""
        return self.root / ".dfadi/scratch"

    @property
    def command_lock(self) -> Path:
        """Held by ``dfadi`` from start to end."""
        return self.root / ".dfadi/command.lock"

    @property
    def store_lock(self) -> Path:
        """Held by whichever process writes the stores, also under a plain ``snakemake``."""
        return self.root / ".dfadi/stores.lock"
