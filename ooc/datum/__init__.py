"""What moves a part of a network as a whole without changing an observation, and how that is settled."""
