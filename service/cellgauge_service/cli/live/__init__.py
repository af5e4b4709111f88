"""What `demo`, `simulate`, `publish` and `watch` are made of."""
