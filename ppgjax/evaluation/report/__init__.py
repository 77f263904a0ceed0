"""Tables, plots and words about scores, for the terminal, report.html and LaTeX."""
