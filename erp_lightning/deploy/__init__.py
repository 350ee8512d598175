"""From a study to a decoder that works on a new person, offline or live."""
