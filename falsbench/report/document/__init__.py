"""What a reader sees of a report: its answer, its sections, and these as a page and as Markdown."""
