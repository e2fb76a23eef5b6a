"""Records as integer codes, and the states that comparing two of them can end in."""
