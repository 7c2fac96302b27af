//! Repair after the loss of nodes, as a discrete-event model.
