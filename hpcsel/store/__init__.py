"""The folder of `--out`. docs/folder.md fixes its format."""
