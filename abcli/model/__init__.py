"""The mathematics: expressions, domains, equations, reflection and boundary classes."""
