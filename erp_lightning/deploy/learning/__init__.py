"""How a decoder learns its user, from recordings or live."""
