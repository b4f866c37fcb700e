#!/bin/bash
#SBATCH --job-name=table1
#SBATCH --ntasks=8
#SBATCH --time=10:00
#SBATCH --requeue
#SBATCH --open-mode=append

# After `hpcsel init table1`, with hpcsel on the PATH: sbatch table1.sbatch [--set KEY=VALUE]
# If it is stopped, the same command resumes. Set --mpi to suit your site's MPI.
srun --mpi=pmi2 --kill-on-bad-exit=1 hpcsel run table1.toml --backend mpi --out table1-out "$@"
