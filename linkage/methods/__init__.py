"""The ways to link: one-to-one EM, classic EM and equality, and when to refuse their result."""
