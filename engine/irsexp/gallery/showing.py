"""What `irsexp gallery NAME` prints and draws once its trials have run."""

from irsexp.analysis.failures import warn_of_failed_trials
from irsexp.analysis.printing import print_table
from irsexp.gallery.comparison import compare_with_references, comparison_table
from irsexp.gallery.entries import Entry
from irsexp.gallery.figure import draw_comparisons
from irsexp.grid import load_grid
from irsexp.notes import note, warn
from irsexp.store.reading import StoredRun


def show(run: StoredRun, entry: Entry) -> None:
    comparisons = compare_with_references(run, entry, load_grid(entry.grid).points)
    for comparison in comparisons:
        print_table(comparison_table(comparison))
    print(f"Setting: {entry.credit}. {entry.note}".strip())
    warn_of_failed_trials(run)
    if not any(result.references for comparison in comparisons for result in comparison.results):
        warn("no reference values are shown, because they are not valid for the settings that --set gives.")
    if comparisons:
        paths = draw_comparisons(run, entry, comparisons).save_pdf_and_png(run.folder / "figures", "gallery")
        note("\n".join(["Figure:", *(f"  {path}" for path in paths)]))
