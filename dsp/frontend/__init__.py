"""What comes before synchronisation: rate conversion, levels, and the removal of interference."""
