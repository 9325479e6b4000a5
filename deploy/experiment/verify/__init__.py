"""`leafward verify`: a seeded workload under faults, and a checker for each guarantee."""
