"""Finding a PPG's beats, and the landmarks on each."""
