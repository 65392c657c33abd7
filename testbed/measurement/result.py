"""A measurement as its caller gets it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.measurement.records import FORMAT, VERSION, Curves, Quantity
from testbed.measurement.text import describe_measurement, tabulate_measurement
from testbed.results import Shown, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Measurement(Curves, Shown):
    """Measured curves with everything that decided them, as `testbed.measure` returns them.

    Attributes:
        points: A `MeasuredPoint` for each scheme, code and level.
        ideal: The ideal receiver's curves, as `IdealPoint`s.
        ideal_receiver: What that receiver was told, and its channel.
        settings: Every config key that can change a result, and `frames`, `stepped` and `code_sha256`.
        devices: For each node, what its radio says that it is.
        medium: Whether the radios were "simulated", "emulated", "external" (a flowgraph) or "real".
        shared_radio: With a shared radio, a sentence on what was added in software. Otherwise None.
        failure: What cut the measurement short, or None.
    """

    def to_dict(self) -> dict[str, Any]:
        """What `pnc measure --json` prints."""
        return {"format": FORMAT, "version": VERSION, **self.model_dump(mode="json")}

    def plot(self, ax: "Axes | None" = None, quantity: Quantity = "fer") -> "Axes":
        """Draws FER, BER or goodput against Es/N0 on `ax`, or on a new pyplot figure, and returns the axes."""
        from testbed.measurement.plots import plot_quantity  # matplotlib is slow to import

        return plot_quantity(self, ax, quantity)

    def describe(self) -> list[str]:
        """The lines that `pnc measure` prints."""
        return describe_measurement(self)

    def _table(self) -> Table:
        return tabulate_measurement(self)

    def _remarks(self) -> list[str]:
        return [f"Failed: {self.failure}"] if self.failure else []

    def save_plot(self, path: str | Path) -> None:
        """Writes all three plots side by side. The file's extension picks the format."""
        from testbed.measurement.plots import save_plots

        save_plots(self, Path(path))
