"""From a `Recording` to `Trials`: filters, epochs, cleaning and alignment."""
