"""Where a grid comes from: the catalogue, built-in microgrids, file readers and profiles."""
