"""What steady state and capacity share: both answer from one long run, by batch means."""
