"""What an auditor does with kept runs: compare, trace and verify them."""
