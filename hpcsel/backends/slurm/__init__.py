"""`hpcsel submit`: batch scripts, and handing them to Slurm."""
