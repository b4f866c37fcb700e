#!/bin/bash
#SBATCH --job-name=large-k
#SBATCH --ntasks=64
#SBATCH --time=10:00
#SBATCH --requeue
#SBATCH --open-mode=append

# After `hpcsel init large-k`, with hpcsel on the PATH: sbatch large-k.sbatch [--set KEY=VALUE]
# If it is stopped, the same command resumes. Set --mpi to suit your site's MPI.
srun --mpi=pmi2 --kill-on-bad-exit=1 hpcsel run large-k.toml --backend mpi --out large-k-out "$@"
