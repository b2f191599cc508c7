"""From a case to an open plant FMU, and the view of what it can be asked."""
