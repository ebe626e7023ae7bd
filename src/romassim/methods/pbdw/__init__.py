"""Methods that reconstruct the field from each reading, and their hybrids with filters."""
