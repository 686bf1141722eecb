"""Problems with dates, jumps, events or a simplex."""
