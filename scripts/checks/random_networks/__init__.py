"""Random networks that are not nice, and a dense judge of what ooc says about them. Only `trial` imports ooc."""
