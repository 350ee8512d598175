"""The models' mathematics, as pure functions of arrays."""
