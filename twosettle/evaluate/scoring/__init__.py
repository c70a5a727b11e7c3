"""From ledgers to findings: savings, scores and their intervals."""
