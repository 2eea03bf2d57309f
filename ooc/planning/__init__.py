"""Second-order design: the cheapest repetitions that meet limits on accuracy."""
