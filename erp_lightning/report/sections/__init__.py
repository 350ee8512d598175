"""Each module yields the blocks of one section, and nothing if the section does not apply."""
