"""Every plot, as marks. `canvas`, `svg` and the R package each turn those into a picture, and know no statistics."""
