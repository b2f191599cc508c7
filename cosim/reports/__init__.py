"""The files that show a study: a module for each study, and the page and plots that they share."""
