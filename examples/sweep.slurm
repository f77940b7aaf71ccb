#!/bin/bash
# One study on four machines: sbatch examples/sweep.slurm
# If the job is cancelled or runs out of time, submit it again and it carries on.
#SBATCH --job-name=deepcgs
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=01:00:00
#SBATCH --requeue
# With GPUs, ask for one rank for each: --ntasks-per-node=4 --gpus-per-node=4 --cpus-per-task=2

srun --mpi=pmix --kill-on-bad-exit=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" build/deepcgs run examples/sweep.toml \
  --out results/sweep --resume --threads "$SLURM_CPUS_PER_TASK" --set monte_carlo.runs=100 --set monte_carlo.sensor_noise.psi=1e-5
