"""Seeded random valid scenarios, and rules that the result of any scenario must keep.

To cover a new scenario key, draw it in `drawing.py`, a site's in `equipment.py`, a feeder's in
`feeder.py`, a failure's in `failures.py`, or a policy's in `policies.py`. A rule about one result
goes in `table_rules.py`, `site_rules.py` or `failure_rules.py`, and one that needs further runs in
`run_rules.py`.
Each new rule needs a corruption that it notices, in `tests/test_random_scenarios.py`.
"""

import pytest

pytest.register_assert_rewrite(
    *(f"random_scenarios.{x}_rules" for x in ("table", "site", "failure", "run"))
)
