"""The evidence: the bundle that an audit leaves, its report, and rechecking it."""
