//! The vocabulary that every part of rdfs shares.
