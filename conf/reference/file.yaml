# Follow the rows of a CSV file, joined by straight lines.
name: file
