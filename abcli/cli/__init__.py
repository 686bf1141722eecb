"""Click commands and the Rich display. Heavy imports wait until a command needs them."""
