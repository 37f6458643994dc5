"""From a file as people have it to frames: bytes, cells, dates and numbers, then the layout."""
