"""Many runs over a grid of cases."""
