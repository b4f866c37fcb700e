"""Getting runs made: scheduling tasks, running ahead, and adding up macro-replications."""
