"""The building blocks of a controller: laws, Riccati equations, filters and the loop check."""
