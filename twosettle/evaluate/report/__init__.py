"""Results for people: the same words and tables go to the terminal, the page and the manual."""
