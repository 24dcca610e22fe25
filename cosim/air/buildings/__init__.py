"""Buildings: their files and heights, and the walls that they give to streets."""
