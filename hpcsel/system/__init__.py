"""Services of the operating system: child processes, signals, files and compilation."""
