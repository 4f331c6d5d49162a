"""The commands. Each is the function of its own name, and imports heavy libraries late, to start quickly."""

# Each command's module, in the order that `--help` lists them.
HOMES = {
    **dict.fromkeys(("demo", "run", "acquire", "estimate"), "live"),
    **dict.fromkeys(("view", "watch"), "viewers"),
    **dict.fromkeys(("inspect", "init", "modes"), "records"),
    **{name: name for name in ("check", "identify", "campaign", "predict", "export")},
    **{name: name for name in ("simulate", "study", "devices", "keys")},
}
