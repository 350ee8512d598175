"""Where jobs run: devices, worker processes and SLURM."""
