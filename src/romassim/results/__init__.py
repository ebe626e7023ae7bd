"""What is read from a run: its summary, its warnings, its fields and its export."""
