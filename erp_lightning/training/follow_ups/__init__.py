"""What a study does with its trained models, beyond scoring them."""
