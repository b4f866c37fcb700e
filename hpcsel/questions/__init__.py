"""The kinds of question. Each has a folder with its settings, procedures, job and display."""
