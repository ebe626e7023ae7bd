"""The watches of a run: their bands in each cycle, and what a finished run says of them."""
