"""Analysis and design of repeat-accumulate codes for a given demapper."""
