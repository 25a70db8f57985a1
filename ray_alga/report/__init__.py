"""A result for people to read: the HTML report, the short summary and the CSV export."""
