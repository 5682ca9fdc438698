"""As many plots as fit, a page at a time."""

from collections.abc import Iterable

from rich.console import RenderableType
from textual.app import ComposeResult
from textual.containers import Grid
from textual.widget import Widget

from labctl.plots import Plot, paired_first
from labctl.terminal_plot import TerminalPlot

_MOST_ROWS = 3
_LEAST_COLUMNS, _LEAST_LINES = 36, 14


class _PlotView(Widget):
    plot: Plot | None = None

    def render(self) -> RenderableType:
        return "" if self.plot is None else TerminalPlot(self.plot, self.content_size.height)


class PlotGrid(Grid):
    """Two abreast, so that a before lies beside its after. A click turns the page."""

    def __init__(self, *, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes)
        self.plots: list[Plot] = []
        self._first = 0
        self._views = [_PlotView() for _ in range(2 * _MOST_ROWS)]

    def compose(self) -> ComposeResult:
        yield from self._views

    def show(self, plots: Iterable[Plot], newest: str | None = None, *, keep_page: bool = False) -> None:
        """Turn to the plot with the title `newest`, or else to the first."""
        self.plots = paired_first(plots)
        if not keep_page:
            self._first = next((at for at, plot in enumerate(self.plots) if plot.title == newest), 0)
        self._lay_out()

    def turn(self, pages: int) -> None:
        page_size = self._page_size()
        count = max(-(-len(self.plots) // page_size), 1)
        self._first = (self._first // page_size + pages) % count * page_size
        self._lay_out()

    def on_click(self) -> None:
        self.turn(1)

    def on_resize(self) -> None:
        self._lay_out()

    def _columns(self) -> int:
        return 2 if self.size.width >= 2 * _LEAST_COLUMNS else 1

    def _page_size(self) -> int:
        return self._columns() * min(max(self.size.height // _LEAST_LINES, 1), _MOST_ROWS)

    def _lay_out(self) -> None:
        page_size, total = self._page_size(), len(self.plots)
        first = self._first // page_size * page_size
        page = self.plots[first : first + page_size]
        self.styles.grid_size_columns = max(min(self._columns(), len(page)), 1)
        self.border_subtitle = f"page {first // page_size + 1} of {-(-total // page_size)}" * (
            total > page_size
        )
        for index, view in enumerate(self._views):
            plot = page[index] if index < len(page) else None
            view.display = plot is not None
            if view.plot is not plot:
                view.plot = plot
                view.refresh()
