"""Results for people: text, plots, HTML, tables of runs, advice and progress."""
