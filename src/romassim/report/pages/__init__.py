"""The HTML pages, and the pieces that they are made of."""
