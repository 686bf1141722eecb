"""How any part turns its families into seeded specs with true answers."""
