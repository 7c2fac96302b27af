//! Repair schedulers and popularity.
