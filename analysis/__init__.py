"""What runs and predictions show: summaries, comparisons and figures."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from analysis.basins import basin
    from analysis.comparison.compare import compare
    from analysis.figures.basins import plot_basin
    from analysis.figures.comparison import plot_comparison
    from analysis.figures.run import plot_run
    from analysis.figures.theory import plot_result
    from analysis.sequences import substitutions
    from analysis.summary import summarise

DEMOS = ("suicide", "cycling", "allee")

__all__ = ["basin", "compare", "plot_basin", "plot_comparison", "plot_result", "plot_run", "substitutions", "summarise"]
__getattr__ = lazy_exports(
    __name__,
    {
        "basin": "basins",
        "plot_basin": "figures.basins",
        "compare": "comparison.compare",
        "plot_comparison": "figures.comparison",
        "plot_result": "figures.theory",
        "plot_run": "figures.run",
        "substitutions": "sequences",
        "summarise": "summary",
    },
)
