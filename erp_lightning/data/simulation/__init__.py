"""Simulated EEG: signals at sources in the brain, projected through a head model."""
