"""Weather files as people have them, and the hours of weather and background that they give."""
