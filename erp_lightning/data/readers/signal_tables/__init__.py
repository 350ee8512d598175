"""Signals in tables, as devices and programs write them or as the experiment describes them."""
