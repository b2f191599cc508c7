"""Building a case's plant FMU, opening it, and finding which signals it exposes."""
