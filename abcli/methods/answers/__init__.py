"""Values with their errors and verdicts, in forms that do not depend on the method."""
