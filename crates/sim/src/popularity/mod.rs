//! Replays an audit log through the popularity rule.
