"""From a file's bytes to rows and columns of cells. Nothing here knows what the cells mean."""
