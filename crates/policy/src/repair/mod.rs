//! Which replica to copy next, from where and to where.
