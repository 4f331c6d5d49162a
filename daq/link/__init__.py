"""The acknowledged sample link, from a source to what processes its blocks. docs/reference/protocol.md defines it."""
