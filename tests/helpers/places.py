"""Where the tests find things."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
EXAMPLES, SCRIPTS, SHARED = ROOT / "examples", ROOT / "scripts", ROOT.parent / "shared"
SAMPLES, STORED = ROOT / "tests" / "samples", ROOT / "tests" / "stored"
