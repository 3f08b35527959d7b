"""Results as people read them: words, tables, plots and the report. Nothing here prints."""
