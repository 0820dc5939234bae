"""Reading results: statistics, summaries, comparisons, tables and exports."""
