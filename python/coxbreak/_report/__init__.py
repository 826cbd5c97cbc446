"""Private: text, HTML, JSON, CSV and plots."""
