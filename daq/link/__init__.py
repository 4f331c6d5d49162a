"""The acknowledged sample link, from a source to whatever processes its blocks. docs/protocol.md describes it."""
