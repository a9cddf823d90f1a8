"""The min-max plan: master problem, worst-case search and certificate."""
