"""Steps paths: jobs, chunks, the driver and the steppers."""
