"""Who the registers stand for: sampled surveys, records of people who do not belong, and dependence."""
