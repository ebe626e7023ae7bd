"""Stage 2: from text to a table of cells with named columns."""
