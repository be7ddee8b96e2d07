"""What runs and predictions show: summaries, comparisons and figures."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from analysis.basins import basin
    from analysis.comparison.compare import compare
    from analysis.exporting import export
    from analysis.figures.basins import plot_basin
    from analysis.figures.comparison import plot_comparison
    from analysis.figures.results import plot_result
    from analysis.figures.run import plot_run
    from analysis.figures.survival import plot_survival
    from analysis.genealogies import genealogy
    from analysis.risk.lifetimes import survival
    from analysis.risk.probability import extinction
    from analysis.sequences import substitutions
    from analysis.summary import summarise
    from analysis.tables.catalogue import table

DEMOS = ("suicide", "cycling", "allee", "radiation", "weather", "lives", "sanctuary", "papers")

__all__ = [
    "basin",
    "compare",
    "export",
    "extinction",
    "genealogy",
    "plot_basin",
    "plot_comparison",
    "plot_result",
    "plot_run",
    "plot_survival",
    "substitutions",
    "summarise",
    "survival",
    "table",
]
# Whichever name this folder was imported under, its functions are those of the front door.
__getattr__, __dir__ = lazy_exports(__name__, {"analysis": "traitleap._analysis"})
