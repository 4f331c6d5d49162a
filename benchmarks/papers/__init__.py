"""The examples of the five papers, rerun. docs/papers.md sets the results beside their claims."""
