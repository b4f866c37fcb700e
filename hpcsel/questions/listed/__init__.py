"""What feasibility and selection share: both run listed designs, in rounds."""
