"""A regime put to its readers: the verdict, the words, the plot and the page."""
