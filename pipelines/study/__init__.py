"""The study file: its keys, reading it, and drafting one."""
