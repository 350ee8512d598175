"""Protocols say who is trained on and who is scored, and nothing else."""
