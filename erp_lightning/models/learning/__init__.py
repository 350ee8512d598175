"""How fitted models go on to learn a new person."""
