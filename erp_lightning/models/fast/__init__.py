"""Faster ways to compute the models' layers on a CPU. None is used until it has agreed with the plain form."""
