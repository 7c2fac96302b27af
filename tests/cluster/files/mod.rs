//! The file commands.
