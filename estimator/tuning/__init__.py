"""What lets the filters run untuned: the noise at rest, the starting estimate, and reruns."""
