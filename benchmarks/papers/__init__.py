"""The examples of the five papers, rerun. docs/methods/papers.md sets the results beside their claims."""
