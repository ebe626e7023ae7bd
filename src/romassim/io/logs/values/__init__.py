"""Stage 4: from the other cells to numbers, with temperatures in °C."""
