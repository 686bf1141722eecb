"""What a spec comes to once it is read: its keys, its settings, and the cases that it compares."""
