"""A number to a tolerance: coupled levels of steps, and the search for the cheapest mix."""
