//! Placement policies and the balancer.
