//! Every placement policy and the balancer, over random clusters.

mod balancer;
mod cluster;
mod preferences;
mod rules;
