"""Ways in which a sensor spoils a PPG, and how to find them."""
